// The programs that the manual's shell blocks may run.
import { chmodSync, symlinkSync } from 'node:fs';
import { type Folder, tempFolder } from '../support/folder.js';
import { POSTERN_BIN } from '../support/postern.js';
import { type Program, programPath } from '../support/programs.js';

/** A PATH with nothing else on it, so that no block can reach a developer's own cluster. `serve` uses these ports. */
export function pathWith(programs: Program[], ports: { grpc: number; health: number }): Folder {
  const listeners = `--grpc 127.0.0.1:${ports.grpc} --health 127.0.0.1:${ports.health}`;
  const bin = tempFolder({
    postern: `#!/bin/sh\n[ "$1" = serve ] && set -- "$@" ${listeners}\nexec '${process.execPath}' '${POSTERN_BIN}' "$@"\n`,
  });
  chmodSync(bin.path('postern'), 0o755);
  for (const name of programs) symlinkSync(programPath(name), bin.path(name));
  return bin;
}
