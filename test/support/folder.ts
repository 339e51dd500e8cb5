import { chmodSync, mkdirSync, mkdtempSync, readFileSync, renameSync, writeFileSync } from 'node:fs';
import { rm } from 'node:fs/promises';
import { dirname, join } from 'node:path';
import { onCleanup } from './cleanup.js';
import { processFolder } from './reaper.js';

/** Text and bytes are written as they are; anything else as JSON, which is also YAML. */
export type Content = string | Uint8Array | object;
export type Files = Record<string, Content>;

export class Folder {
  readonly dir: string;

  constructor(dir: string) {
    this.dir = dir;
  }

  path(name: string): string {
    return join(this.dir, name);
  }

  /** Replaces the file in one step, so that a watcher never reads half of it. Returns its path. */
  write(name: string, content: Content): string {
    const file = this.path(name);
    const raw = typeof content === 'string' || content instanceof Uint8Array;
    mkdirSync(dirname(file), { recursive: true });
    writeFileSync(`${file}.partial`, raw ? content : JSON.stringify(content, null, 2));
    renameSync(`${file}.partial`, file);
    return file;
  }

  writeAll(files: Files): this {
    for (const [name, content] of Object.entries(files)) this.write(name, content);
    return this;
  }

  read(name: string): string {
    return readFileSync(this.path(name), 'utf8');
  }
}

export function tempFolder(files: Files = {}): Folder {
  const dir = mkdtempSync(join(processFolder(), 'f-'));
  chmodSync(dir, 0o755);
  onCleanup(() => rm(dir, { recursive: true, force: true, maxRetries: 3 }));
  return new Folder(dir).writeAll(files);
}
