import type { Command } from 'commander';
import { listenAddressOption, runServer } from '../run-server.js';

export function register(program: Command): void {
  program
    .command('console')
    .description('serve the console and the HTTP API for every service in the database')
    .option(
      '--health <address>',
      'the address for probes and metrics; overrides server.health',
      listenAddressOption,
    )
    .action((listeners, command) => runServer('console', listeners, command));
}
