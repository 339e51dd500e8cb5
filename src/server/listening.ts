import { once } from 'node:events';
import { lstatSync, rmSync } from 'node:fs';
import { connect } from 'node:net';
import { messageOf, systemCodeOf, UsageError } from '../common/errors.js';
import type { ListenAddress } from '../common/open-listener.js';
import { formatListenAddress } from '../compile/server-settings.js';

/** A process that was killed leaves its socket file behind. One that still answers is left alone. */
async function removeStaleSocket(path: string): Promise<void> {
  if (!lstatSync(path, { throwIfNoEntry: false })?.isSocket()) return;
  const probe = connect(path);
  try {
    await once(probe, 'connect');
  } catch (error) {
    if (systemCodeOf(error) === 'ECONNREFUSED') rmSync(path, { force: true });
  } finally {
    probe.destroy();
  }
}

/** Opens a listener with `open`, and gives the address in use. A failure names the setting and the cause. */
export async function listenOn(
  setting: string,
  address: ListenAddress,
  open: (address: ListenAddress) => Promise<ListenAddress>,
): Promise<string> {
  try {
    if ('path' in address) await removeStaleSocket(address.path);
    if ('path' in address || address.host !== '') return formatListenAddress(await open(address));
    // "::" takes IPv4 too, but only where the machine has IPv6.
    return formatListenAddress(
      await open({ ...address, host: '::' }).catch(() => open({ ...address, host: '0.0.0.0' })),
    );
  } catch (error) {
    const message = messageOf(error);
    const cause = message.includes('EADDRINUSE') ? 'the address is in use' : message;
    throw new UsageError(`cannot listen on ${formatListenAddress(address)} (${setting}): ${cause}`);
  }
}
