// A killed process runs no exit handler, so a shell outlives this one and tidies up when its stdin closes.
import { spawn } from 'node:child_process';
import { chmodSync, mkdtempSync, realpathSync } from 'node:fs';
import type { Socket } from 'node:net';
import { tmpdir } from 'node:os';
import { join } from 'node:path';

const SCRIPT = `
  while read -r line; do groups=$line; done
  for group in $groups; do kill -KILL "-$group"; done
  rm -rf "$1"`;

let reaper: { root: string; input: Socket } | undefined;
const groups = new Set<number>();

function started(): { root: string; input: Socket } {
  if (reaper) return reaper;
  const root = realpathSync(mkdtempSync(join(tmpdir(), 'postern-test-')));
  // Some servers refuse to run as root, and must still reach their folders.
  chmodSync(root, 0o755);
  const shell = spawn('sh', ['-c', SCRIPT, 'reaper', root], {
    stdio: ['pipe', 'ignore', 'ignore'],
    detached: true,
  });
  shell.unref();
  reaper = { root, input: (shell.stdin as Socket).unref() };
  return reaper;
}

/** A folder that is removed when this process ends. */
export const processFolder = (): string => started().root;

/** Has the process group killed when this process ends. Returns the function that calls that off. */
export function reapGroup(id: number): () => void {
  const publish = (): void => void started().input.write(`${[...groups].join(' ')}\n`);
  groups.add(id);
  publish();
  return () => {
    groups.delete(id);
    publish();
  };
}
