import { messageOf, UsageError } from '../common/errors.js';
import { formatSize } from '../common/quantities.js';
import { decodeText, readTextFile } from '../common/text-file.js';

export const STDIN = '-';

/** The text of a file that a command was given, or of stdin for `-`. */
export async function readInput(file: string, maxBytes: number, toText = decodeText): Promise<string> {
  if (file !== STDIN) return readTextFile(file, maxBytes, toText);
  const chunks: Buffer[] = [];
  let size = 0;
  try {
    for await (const chunk of process.stdin) {
      size += chunk.length;
      if (size > maxBytes) throw new Error(`it is larger than ${formatSize(maxBytes)}`);
      chunks.push(chunk);
    }
    return toText(Buffer.concat(chunks));
  } catch (cause) {
    throw new UsageError(`cannot read stdin: ${messageOf(cause)}`, { cause });
  }
}
