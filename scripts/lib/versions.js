// Other versions of Node and of postern, kept in .tools/.
import { execFileSync } from 'node:child_process';
import { existsSync, mkdirSync, renameSync, rmSync } from 'node:fs';
import { inProject, runOrExit } from './project.js';

export const RELEASED_COMMIT = '11236cc';

/** Gives the path of the binary. */
export function obtainNode(major) {
  const prefix = inProject(`.tools/node-${major}`);
  // The package `node` only installs this one from a script, and npm may be set to run none.
  const name = `node-${process.platform === 'darwin' && process.arch === 'arm64' ? 'bin-' : ''}${process.platform}-${process.arch}`;
  const binary = `${prefix}/node_modules/${name}/bin/node`;
  if (!existsSync(binary))
    runOrExit('npm', ['install', '--prefix', prefix, '--no-save', '--ignore-scripts', `${name}@${major}`]);
  return binary;
}

/** Builds a commit from the clone's history, once, and gives its folder. */
export function obtainCommit(commit) {
  const folder = inProject(`.tools/postern-${commit}`);
  if (existsSync(folder)) return folder;
  // Renamed once whole, so that an interrupted build leaves no half of one.
  const partial = `${folder}.partial-${process.pid}`;
  try {
    mkdirSync(partial, { recursive: true });
    execFileSync('git', ['archive', '--output', `${partial}/source.tar`, commit], { cwd: inProject('.') });
    execFileSync('tar', ['-xf', 'source.tar'], { cwd: partial });
    execFileSync('npm', ['ci', '--include=dev', '--no-audit', '--no-fund'], { cwd: partial, stdio: 'pipe' });
    renameSync(partial, folder);
  } finally {
    rmSync(partial, { recursive: true, force: true });
  }
  return folder;
}
