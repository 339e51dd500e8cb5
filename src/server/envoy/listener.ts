import { lookup } from 'node:dns/promises';
import { createServer, isIP, type Server, type Socket } from 'node:net';
import { createServer as createTlsServer, type SecureContextOptions, Server as TlsServer } from 'node:tls';
import { type ListenAddress, openListener } from '../../common/open-listener.js';
import type { TlsMaterial } from '../../compile/server-settings.js';

const contextOf = ({ cert, key, clientCa }: TlsMaterial): SecureContextOptions => ({
  cert,
  key,
  ca: clientCa,
});

/** The sockets that gRPC is served on, with or without TLS. */
export class Listener {
  readonly #onConnection: (socket: Socket) => void;
  readonly #servers: Server[] = [];

  constructor(onConnection: (socket: Socket) => void) {
    this.#onConnection = onConnection;
  }

  /** Gives the address in use, which tells the port if that was 0. */
  async open(address: ListenAddress, tls: TlsMaterial | undefined): Promise<ListenAddress> {
    if ('path' in address || isIP(address.host)) return this.#openOne(address, tls);
    // `localhost` may have an IPv6 address that the machine lacks, and Envoy may ask at either.
    let bound: ListenAddress | undefined;
    let failure: unknown;
    for (const { address: host } of await lookup(address.host, { all: true })) {
      try {
        bound = { ...(await this.#openOne({ ...address, ...bound, host }, tls)), host: address.host };
      } catch (error) {
        failure = error;
      }
    }
    if (!bound) throw failure;
    return bound;
  }

  rotateCertificate(tls: TlsMaterial): void {
    for (const server of this.#servers)
      if (server instanceof TlsServer) server.setSecureContext(contextOf(tls));
  }

  /** Open connections go on, and it resolves when they have ended. */
  async close(): Promise<void> {
    await Promise.all(this.#servers.splice(0).map((server) => new Promise((closed) => server.close(closed))));
  }

  async #openOne(address: ListenAddress, tls: TlsMaterial | undefined): Promise<ListenAddress> {
    const server = tls ? this.#tlsServer(tls) : createServer({ noDelay: true }, this.#onConnection);
    const bound = await openListener(server, address);
    this.#servers.push(server);
    return bound;
  }

  #tlsServer(tls: TlsMaterial): TlsServer {
    const server = createTlsServer({
      ...contextOf(tls),
      requestCert: tls.clientCa !== undefined,
      rejectUnauthorized: true,
      ALPNProtocols: ['h2'],
      noDelay: true,
    });
    // Node only reports a handshake that has timed out, or a renegotiation, which HTTP/2 forbids.
    server.on('tlsClientError', (_error, socket) => socket.destroy());
    return server.on('secureConnection', (socket) => {
      socket.on('error', () => socket.destroy()).disableRenegotiation();
      this.#onConnection(socket);
    });
  }
}
