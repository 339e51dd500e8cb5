import { isDeepStrictEqual } from 'node:util';
import { UsageError } from '../../common/errors.js';
import { formatSize } from '../../common/quantities.js';
import { MAX_FILE_BYTES } from '../../common/text-file.js';
import { formatFinding } from '../../config/findings.js';
import { checkRoomForTree, USE_RECORDS } from '../../config/memory.js';
import { Reading } from '../../config/reading.js';
import { Setting } from '../../config/setting.js';
import type { ApiKey } from './api-key.js';
import { readKeys } from './key-file.js';
import { withKeys } from './key-file-text.js';

async function keysIn(path: string, text: string): Promise<ApiKey[]> {
  const reading = new Reading();
  const layer = await reading.parse(path, text);
  const keys = layer ? await readKeys(new Setting([layer], layer, reading)) : [];
  const mistakes = await reading.findings.list();
  if (mistakes.length > 0) throw new UsageError(mistakes.map(formatFinding).join('\n'));
  return keys;
}

/** Reads the new text back, so that a file which the sidecar would refuse or misread is never written. */
async function edited(
  path: string,
  text: string,
  before: ApiKey[],
  changed: readonly ApiKey[],
): Promise<string> {
  checkRoomForTree(text, USE_RECORDS);
  const result = withKeys(text, before, changed);
  if (Buffer.byteLength(result) > MAX_FILE_BYTES)
    throw new UsageError(`${path} would outgrow ${formatSize(MAX_FILE_BYTES)}; ${USE_RECORDS}`);
  const plain = (keys: Iterable<ApiKey>): unknown => JSON.parse(JSON.stringify([...keys]));
  const expected = new Map([...before, ...changed].map((key) => [key.id, key]));
  if (!isDeepStrictEqual(plain(await keysIn(path, result)), plain(expected.values())))
    throw new UsageError(
      `in ${path} the change would reach other keys through a YAML anchor; make it by hand`,
    );
  return result;
}

/** The slow work on a key file's text. Each takes and gives plain data, so it can run in a worker. */
export const FILE_JOBS = { keysIn, edited };
