#!/usr/bin/env node
import { CommanderError } from 'commander';
import { systemCodeOf, UsageError } from '../common/errors.js';
import { programFor } from './program.js';

const BAD_USAGE = 2;

// As in `postern audit | head`. A server's log must outlive its reader, so this does not exit.
process.stdout.on('error', (error) => {
  if (systemCodeOf(error) !== 'EPIPE' && process.exitCode === undefined) process.exitCode = BAD_USAGE;
});

try {
  const args = process.argv.slice(2);
  await (await programFor(args)).parseAsync(args, { from: 'user' });
} catch (error) {
  // Commander has printed its own message. Exit code 1 is kept for "denied".
  if (!(error instanceof CommanderError)) console.error(error instanceof UsageError ? error.message : error);
  process.exitCode = error instanceof CommanderError && error.exitCode === 0 ? 0 : BAD_USAGE;
}
// A plugin's timer, or a listener that was opened before a failure, must not keep the process alive.
process.stdout.write('', () => process.stderr.write('', () => process.exit()));
