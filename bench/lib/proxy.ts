// Real Envoy in front of a server, and a client that is cheap enough to overload both.
import { connect, type Socket } from 'node:net';
import { DEFAULT_MAX_CHECKS } from '../../src/cli/inject/names.js';
import { onCleanup } from '../../test/support/cleanup.js';
import { runEnvoy } from '../../test/support/envoy.js';
import { sidecarBootstrap } from '../../test/support/envoy-config.js';
import { freePort } from '../../test/support/ports.js';
import type { Caller } from './checks.js';
import { DEADLINE_MS, type Tally, Traffic } from './load.js';

const SUBJECT = 'x-postern-subject';

export interface Call {
  path: string;
  authorization: string;
  status: number;
  subject?: string;
}

/** Envoy answers in the upstream's place, and repeats the subject that postern set. */
const ROUTES = {
  virtual_hosts: [
    {
      name: 'inbound',
      domains: ['*'],
      routes: [{ match: { prefix: '/' }, direct_response: { status: 200 } }],
      response_headers_to_add: [{ header: { key: SUBJECT, value: `%REQ(${SUBJECT})%` } }],
    },
  ],
};

/** Gives the port of a listener without TLS. `cap` is on the Checks in flight. */
export async function startProxy(address: string, cap = DEFAULT_MAX_CHECKS): Promise<number> {
  const ports = {
    mtls: await freePort(),
    plain: await freePort(),
    upstream: await freePort(),
    postern: Number(address.split(':')[1]),
  };
  const bootstrap = sidecarBootstrap(ports, {
    timeout: `${DEADLINE_MS / 1000}s`,
    accessLog: true,
    maxChecks: cap,
    connectionManager: { route_config: ROUTES },
  });
  await runEnvoy(bootstrap, [ports.plain]);
  return ports.plain;
}

const requestText = ({ path, authorization }: Call): string =>
  `GET ${path} HTTP/1.1\r\nhost: api.shop.svc.cluster.local:8080\r\naccept: application/json\r\n` +
  'accept-encoding: gzip, deflate, br\r\nuser-agent: Mozilla/5.0 (X11; Linux x86_64) Chrome/140.0.0.0\r\n' +
  `authorization: ${authorization}\r\n\r\n`;

function isWhole(response: string): boolean {
  const bodyStart = response.indexOf('\r\n\r\n') + 4;
  return bodyStart >= 4 && response.length >= bodyStart + Number(/content-length: (\d+)/.exec(response)?.[1]);
}

/** HTTP/1.1 requests, on as many kept connections as it takes. */
export class HttpLoad extends Traffic {
  readonly #port: number;
  readonly #calls: Call[];
  readonly #idle: Socket[] = [];
  #sent = 0;

  constructor(port: number, calls: Call[]) {
    super();
    this.#port = port;
    this.#calls = calls;
    onCleanup(() => {
      for (const socket of this.#idle) socket.destroy();
    });
  }

  protected send(tally: Tally, done: () => void): void {
    const call = this.#calls[this.#sent++ % this.#calls.length];
    const socket = this.#idle.pop() ?? this.#connect();
    const start = performance.now();
    let response = '';
    const finish = (status?: number): void => {
      socket.off('data', onData).off('close', onClose);
      tally.count(call, status, response, performance.now() - start);
      done();
    };
    const onClose = (): void => finish();
    const onData = (text: string): void => {
      response += text;
      if (!isWhole(response)) return;
      this.#idle.push(socket);
      finish(Number(response.slice(9, 12)));
    };
    socket.on('data', onData).on('close', onClose).write(requestText(call), 'latin1');
  }

  #connect(): Socket {
    return connect({ host: '127.0.0.1', port: this.#port, noDelay: true })
      .setEncoding('latin1')
      .on('error', () => {});
  }
}

export const callsFrom = (callers: Caller[], status = 200): Call[] =>
  callers.map(({ subject, credential: { authorization } }, index) => ({
    path: `/api/v1/things${index % 10}/${1000 + index}?page=2`,
    authorization,
    status,
    subject,
  }));
