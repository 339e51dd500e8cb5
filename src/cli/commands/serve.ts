import type { Command } from 'commander';
import { listenAddressOption, runServer } from '../run-server.js';

export function register(program: Command): void {
  program
    .command('serve')
    .description('run the sidecar')
    .option('--grpc <address>', "the address for Envoy's calls; overrides server.grpc", listenAddressOption)
    .option(
      '--health <address>',
      'the address for probes and metrics; overrides server.health',
      listenAddressOption,
    )
    .action((listeners, command) => runServer('sidecar', listeners, command));
}
