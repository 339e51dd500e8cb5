import { once } from 'node:events';
import type { AddressInfo, Server } from 'node:net';

/** An empty host is every address of the machine. */
export type ListenAddress = { readonly host: string; readonly port: number } | { readonly path: string };

/** Gives the address in use, which tells the port if that was 0. */
export async function openListener(server: Server, address: ListenAddress): Promise<ListenAddress> {
  await once(server.listen(address), 'listening');
  // A connection that cannot be accepted, for want of file descriptors say, must not end the process.
  server.on('error', () => undefined);
  return 'path' in address ? address : { ...address, port: (server.address() as AddressInfo).port };
}
