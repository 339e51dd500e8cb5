// Brings a fresh clone to the point where it can run. Uses nothing but Node, since nothing is installed yet.
import { spawnSync } from 'node:child_process';
import { existsSync, lstatSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';

const ROOT = fileURLToPath(new URL('../..', import.meta.url));

export const inProject = (path) => join(ROOT, path);

/** Runs a command in the project's root, and exits with its status if it fails. */
export function runOrExit(command, args) {
  const { status, error } = spawnSync(command, args, { cwd: ROOT, stdio: 'inherit' });
  if (error) console.error(`Cannot run ${command}: ${error.message}`);
  if (status !== 0) process.exit(status ?? 1);
}

const packagesIn = (lockfile) => JSON.parse(readFileSync(inProject(lockfile), 'utf8')).packages;

function installIsCurrent() {
  // A linked node_modules belongs to another checkout, and `npm ci` would empty it.
  if (lstatSync(inProject('node_modules'), { throwIfNoEntry: false })?.isSymbolicLink()) return true;
  if (!existsSync(inProject('node_modules/.package-lock.json'))) return false;
  const installed = packagesIn('node_modules/.package-lock.json');
  return Object.entries(packagesIn('package-lock.json')).every(
    ([path, { version, optional }]) =>
      path === '' || (installed[path] ? installed[path].version === version : optional),
  );
}

export function installAndBuild() {
  // `npm ci` builds too, through the `prepare` script.
  if (installIsCurrent()) runOrExit(process.execPath, ['scripts/build.js']);
  else runOrExit('npm', ['ci', '--include=dev', '--prefer-offline', '--no-audit', '--no-fund']);
  if (!existsSync(inProject('dist/cli/main.js'))) runOrExit(process.execPath, ['scripts/build.js']);
}
