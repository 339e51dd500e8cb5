import { once } from 'node:events';
import http from 'node:http';
import type { AddressInfo } from 'node:net';
import { buffer } from 'node:stream/consumers';
import { onCleanup } from './cleanup.js';

export interface HttpServer {
  server: http.Server;
  port: number;
  /** Such as http://127.0.0.1:40123, with no trailing slash. */
  url: string;
}

export async function startHttpServer(handler: http.RequestListener, listenPort = 0): Promise<HttpServer> {
  // Never closes an idle connection, which could race Envoy's reuse of it and give a 503.
  const server = http.createServer({ keepAliveTimeout: 0, maxHeaderSize: 256 * 1024 }, handler);
  await once(server.listen(listenPort, '127.0.0.1'), 'listening');
  onCleanup(() => server.close().closeAllConnections());
  const { port } = server.address() as AddressInfo;
  return { server, port, url: `http://127.0.0.1:${port}` };
}

export interface Seen {
  method: string;
  /** With the query. */
  path: string;
  headers: http.IncomingHttpHeaders;
  /** Empty until the whole body has arrived. */
  body: Buffer;
}

export type Respond = (request: Seen, response: http.ServerResponse) => unknown;

export interface Upstream extends HttpServer {
  /** Oldest first. A request is listed as soon as its headers arrive. */
  requests: Seen[];
}

const respondOk: Respond = (_request, response) => response.end('upstream');

/** A server that records every request. `respond` is called once the body is in. */
export async function startUpstream(respond: Respond = respondOk): Promise<Upstream> {
  const requests: Seen[] = [];
  const server = await startHttpServer(async (incoming, response) => {
    const { method = '', url: path = '', headers } = incoming;
    const seen: Seen = { method, path, headers, body: Buffer.alloc(0) };
    requests.push(seen);
    const body = await buffer(incoming).catch(() => undefined);
    if (!body) return;
    seen.body = body;
    await respond(seen, response);
  });
  return { ...server, requests };
}
