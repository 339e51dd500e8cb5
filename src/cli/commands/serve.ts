import type { Command } from 'commander';
import { addressOption, runServer } from '../run-server.js';

export function register(program: Command): void {
  program
    .command('serve')
    .description('run the sidecar')
    .option('--grpc <address>', 'where Envoy asks, in place of server.grpc', addressOption)
    .option(
      '--health <address>',
      'where probes and metrics are served, in place of server.health',
      addressOption,
    )
    .action((listeners, command) => runServer('sidecar', listeners, command));
}
