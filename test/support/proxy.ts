import { connect } from 'node:net';
import { onCleanup } from './cleanup.js';
import { startHttpServer } from './upstream.js';

/** An HTTP proxy whose tunnels all lead to this loopback port. With `reply: false`, it never answers a CONNECT. */
export async function startTunnelProxy(port: number, reply: string | false = '200 OK') {
  const { server, url } = await startHttpServer((_request, response) => response.end());
  server.on('connect', (_request, client) => {
    const far = connect(port, '127.0.0.1', () => reply && client.write(`HTTP/1.1 ${reply}\r\n\r\n`));
    for (const socket of [client, far]) onCleanup(() => socket.destroy());
    for (const socket of [client, far]) socket.on('error', () => {});
    client.pipe(far).pipe(client);
  });
  return { server, url };
}
