import { once } from 'node:events';
import { type Command, InvalidArgumentError } from 'commander';
import type { ListenAddress } from '../../common/open-listener.js';
import { ADDRESS_FORMS, parseListenAddress } from '../../compile/server-settings.js';
import { type Listeners, Sidecar } from '../../server/sidecar.js';
import { configFiles } from '../options.js';

function addressOption(text: string): ListenAddress {
  const address = parseListenAddress(text);
  if (!address) throw new InvalidArgumentError(`Write ${ADDRESS_FORMS}.`);
  return address;
}

async function serve(listeners: Listeners, command: Command): Promise<never> {
  // Heard from the start: unheard, these end the process at once, and process 1 would ignore them.
  let sidecar: Sidecar | undefined;
  process.on('SIGHUP', () => sidecar?.reload());
  for (const signal of ['SIGTERM', 'SIGINT']) process.on(signal, () => undefined);
  const [terminated, interrupted] = [once(process, 'SIGTERM'), once(process, 'SIGINT')];

  const running = await Sidecar.start(configFiles(command), listeners);
  sidecar = running;
  await Promise.race([interrupted, terminated.then(() => running.drain())]);
  await running.stop();
  // The log has had its time: a stdout that nobody reads must not keep the pod from ending.
  process.exit(0);
}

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
    .action(serve);
}
