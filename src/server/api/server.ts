import type { IncomingMessage, Server, ServerResponse } from 'node:http';
import { Readable } from 'node:stream';
import { pipeline } from 'node:stream/promises';
import { messageOf } from '../../common/errors.js';
import type { Metrics } from '../../common/metrics.js';
import { http } from '../../common/node-http.js';
import type { Compiled } from '../../compile/compile.js';
import { CONTENT_SECURITY_POLICY } from './console-files.js';
import { DatabaseDirectory, type Directory, OWN_SERVICE_ONLY } from './directory.js';
import { FailureLimit } from './failures.js';
import { handle } from './handler.js';
import type { Reply } from './reply.js';

export const MAX_CONNECTIONS = 128;
/** Counted over all connections, since one can carry many calls at once. */
const MAX_CALLS_AT_ONCE = 128;
const MAX_HEADER_BYTES = 64 * 1024;
const REQUEST_TIMEOUT_MS = 10_000;
const IDLE_TIMEOUT_MS = 60_000;

const ALWAYS = {
  'cache-control': 'no-store',
  'content-security-policy': CONTENT_SECURITY_POLICY,
  'cross-origin-resource-policy': 'same-origin',
  'referrer-policy': 'no-referrer',
  'x-content-type-options': 'nosniff',
};

export interface ApiServerParts {
  readonly live: { readonly current: Compiled };
  readonly metrics: Metrics;
  /** Whether it serves every service in the database. */
  readonly isConsole?: boolean;
}

export interface ApiServer {
  readonly http: Server;
  /** To be closed after `http`. */
  readonly directory: Directory;
}

async function send(response: ServerResponse, { status, headers, body }: Reply): Promise<void> {
  response.statusCode = status;
  for (const [name, value] of Object.entries({ ...ALWAYS, ...headers })) response.setHeader(name, value);
  if (typeof body === 'string' || body instanceof Uint8Array) response.end(body);
  else await pipeline(Readable.from(body, { highWaterMark: 1 }), response);
}

/** The HTTP API and the console. Each call sees the configuration that is in force when it arrives. */
export function createApiServer({ live, metrics, isConsole }: ApiServerParts): ApiServer {
  const directory = isConsole ? new DatabaseDirectory() : OWN_SERVICE_ONLY;
  const failures = new FailureLimit();
  const calls = metrics.counter('postern_api_requests_total', 'Calls to the HTTP API.', [
    'operation',
    'status',
  ]);
  let inFlight = 0;

  async function serve(request: IncomingMessage, response: ServerResponse): Promise<void> {
    const configuration = live.current;
    try {
      const overloaded = ++inFlight > MAX_CALLS_AT_ONCE;
      const reply = await handle(request, { configuration, failures, directory, overloaded });
      calls.with(reply.operation ?? '', `${reply.status}`).add();
      await send(response, reply);
    } catch (error) {
      // Cutting the connection is what tells a client that a download is not whole.
      response.destroy();
      configuration.log.warn({ error: messageOf(error) }, 'a response of the HTTP API was cut off');
    } finally {
      inFlight--;
    }
  }

  const server = http.createServer(
    {
      maxHeaderSize: MAX_HEADER_BYTES,
      headersTimeout: REQUEST_TIMEOUT_MS,
      requestTimeout: REQUEST_TIMEOUT_MS,
      connectionsCheckingInterval: REQUEST_TIMEOUT_MS / 2,
    },
    serve,
  );
  server.maxConnections = MAX_CONNECTIONS;
  return { http: server.setTimeout(IDLE_TIMEOUT_MS), directory };
}
