import { statSync } from 'node:fs';
import { messageOf } from '../common/errors.js';
import { readTextFile } from '../common/text-file.js';
import { Findings, type Layer } from './findings.js';
import { parserFor } from './parser.js';

/** Changes whenever the file does, also when a symbolic link on the way to it is swapped. */
export function fileStamp(path: string): string {
  try {
    const { dev, ino, size, mtimeNs, ctimeNs } = statSync(path, { bigint: true });
    return `${dev} ${ino} ${size} ${mtimeNs} ${ctimeNs}`;
  } catch {
    return 'missing';
  }
}

export interface OpenedFile extends Layer {
  readonly text: string;
}

/** One attempt at reading a configuration: the files that it took, and what was wrong with them. */
export class Reading {
  readonly findings = new Findings();
  /** The stamp of each file from before it was read, so that no change can go unseen. */
  readonly stamps = new Map<string, string>();

  readFile(path: string, maxBytes?: number): string {
    if (!this.stamps.has(path)) this.stamps.set(path, fileStamp(path));
    return readTextFile(path, maxBytes);
  }

  /** Parses YAML or JSON. Undefined after a syntax error, which is reported. */
  async parse(name: string, text: string): Promise<Layer | undefined> {
    const parser = parserFor(text);
    const { value, errors } = await parser.parse();
    for (const error of errors) this.findings.add({ severity: 'mistake', file: name, ...error });
    return errors.length > 0 ? undefined : { file: { name, locate: parser.locate }, path: [], value };
  }

  /** Reads and parses a file that no other file names. Undefined after a mistake, which is reported. */
  async open(name: string): Promise<OpenedFile | undefined> {
    try {
      const text = this.readFile(name);
      const layer = await this.parse(name, text);
      return layer && { ...layer, text };
    } catch (error) {
      this.findings.add({ severity: 'mistake', file: name, message: messageOf(error) });
      return undefined;
    }
  }
}
