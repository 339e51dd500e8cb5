import type { Command } from 'commander';
import { addressOption, runServer } from '../run-server.js';

export function register(program: Command): void {
  program
    .command('console')
    .description('serve the console and the HTTP API for every service in the database')
    .option(
      '--health <address>',
      'where probes and metrics are served, in place of server.health',
      addressOption,
    )
    .action((listeners, command) => runServer('console', listeners, command));
}
