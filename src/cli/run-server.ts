// What `serve` and `console` share.
import { once } from 'node:events';
import { type Command, InvalidArgumentError } from 'commander';
import type { ListenAddress } from '../common/open-listener.js';
import { ADDRESS_FORMS, parseListenAddress } from '../compile/server-settings.js';
import { type Listeners, type Mode, Sidecar } from '../server/sidecar.js';
import { configFiles } from './options.js';

export function listenAddressOption(text: string): ListenAddress {
  const address = parseListenAddress(text);
  if (!address) throw new InvalidArgumentError(`Write ${ADDRESS_FORMS}.`);
  return address;
}

export async function runServer(mode: Mode, listeners: Listeners, command: Command): Promise<never> {
  // Heard from the start: unheard, these end the process at once, and process 1 would ignore them.
  let sidecar: Sidecar | undefined;
  process.on('SIGHUP', () => sidecar?.reload());
  for (const signal of ['SIGTERM', 'SIGINT']) process.on(signal, () => undefined);
  const [terminated, interrupted] = [once(process, 'SIGTERM'), once(process, 'SIGINT')];

  const running = await Sidecar.start(configFiles(command), listeners, mode);
  sidecar = running;
  await Promise.race([interrupted, terminated.then(() => running.drain())]);
  await running.stop();
  // The log has had its time: a stdout that nobody reads must not keep the pod from ending.
  process.exit(0);
}
