import type { Server } from 'node:http';
import type { Metrics } from '../common/metrics.js';
import { http } from '../common/node-http.js';

const MAX_CONNECTIONS = 256;
const REQUEST_TIMEOUT_MS = 10_000;
const TEXT = 'text/plain; charset=utf-8';

export type Readiness = 'starting' | 'ready' | 'draining';

export interface HealthSources {
  readonly metrics: Metrics;
  readiness(): Readiness;
  /** Undefined without `signing`. */
  jwks(): string | undefined;
}

type Reply = readonly [status: number, contentType: string, body: string];

function replyTo(path: string, sources: HealthSources): Reply {
  if (path === '/healthz') return [200, TEXT, 'ok\n'];
  if (path === '/readyz')
    return [sources.readiness() === 'ready' ? 200 : 503, TEXT, `${sources.readiness()}\n`];
  if (path === '/metrics') return [200, 'text/plain; version=0.0.4; charset=utf-8', sources.metrics.render()];
  const jwks = path === '/.well-known/jwks.json' ? sources.jwks() : undefined;
  return jwks === undefined ? [404, TEXT, 'not found\n'] : [200, 'application/json', jwks];
}

/** Probes, metrics and postern's public keys. */
export function createHealthServer(sources: HealthSources): Server {
  const server = http.createServer(
    {
      requestTimeout: REQUEST_TIMEOUT_MS,
      headersTimeout: REQUEST_TIMEOUT_MS,
      connectionsCheckingInterval: REQUEST_TIMEOUT_MS / 2,
    },
    (request, response) => {
      if (request.method !== 'GET' && request.method !== 'HEAD') {
        response.writeHead(405, { allow: 'GET, HEAD' }).end();
        return;
      }
      const [status, contentType, body] = replyTo(request.url?.split('?', 1)[0] ?? '', sources);
      response.writeHead(status, { 'content-type': contentType, 'cache-control': 'no-store' }).end(body);
    },
  );
  server.maxConnections = MAX_CONNECTIONS;
  return server;
}
