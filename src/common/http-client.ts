import type { IncomingHttpHeaders, IncomingMessage } from 'node:http';
import { messageOf, systemCodeOf } from './errors.js';
import type { ClientTls } from './http-agents.js';
import { formatDuration, formatSize } from './quantities.js';

export interface HttpCall {
  readonly method?: string;
  readonly headers?: Readonly<Record<string, string>>;
  readonly body?: string;
  /** For the whole call, from connecting to the reply's last byte. */
  readonly timeoutMs: number;
  readonly maxBytes: number;
  readonly tls?: ClientTls | undefined;
}

export interface HttpReply {
  readonly status: number;
  readonly headers: IncomingHttpHeaders;
  readonly body: Buffer;
}

const DEFAULT_HEADERS = { 'user-agent': 'postern', 'accept-encoding': 'identity' };

let agents: Promise<typeof import('./http-agents.js')> | undefined;

/** A configuration that calls nobody never loads TLS or the proxy libraries. */
export function loadHttpAgents(): NonNullable<typeof agents> {
  agents ??= import('./http-agents.js');
  return agents;
}

async function readReply(response: IncomingMessage, maxBytes: number): Promise<HttpReply> {
  const chunks: Buffer[] = [];
  let size = 0;
  for await (const chunk of response as AsyncIterable<Buffer>) {
    size += chunk.length;
    if (size > maxBytes) throw new Error(`the reply is larger than ${formatSize(maxBytes)}`);
    chunks.push(chunk);
  }
  return { status: response.statusCode ?? 0, headers: response.headers, body: Buffer.concat(chunks) };
}

/**
 * One HTTP call, bounded in time and size, that obeys the proxy variables and follows no redirect. Its errors never
 * hold the URL. Built on node:http because `fetch` takes no custom CA and costs megabytes to load.
 */
export async function callHttp(url: string | URL, call: HttpCall): Promise<HttpReply> {
  const target = new URL(url);
  const { request, agent, proxy } = (await loadHttpAgents()).connectorFor(target, call.tls);
  const { method = 'GET' } = call;
  const headers = { ...DEFAULT_HEADERS, ...call.headers };
  const signal = AbortSignal.timeout(call.timeoutMs);

  const send = (mayRetry: boolean): Promise<IncomingMessage> =>
    new Promise((resolve, reject) => {
      let answered = false;
      const outgoing = request(target, { method, headers, agent, signal }, (response) => {
        answered = true;
        resolve(response);
      });
      outgoing.on('error', (error) => {
        // The server may close a kept-alive connection just as it is reused.
        const stale = !answered && outgoing.reusedSocket && systemCodeOf(error) === 'ECONNRESET';
        if (stale && mayRetry) resolve(send(false));
        else reject(error);
      });
      // A request that still waits for the proxy's tunnel reports no error when it is aborted.
      if (proxy) signal.addEventListener('abort', reject);
      outgoing.end(call.body);
    });

  try {
    return await readReply(await send(true), call.maxBytes);
  } catch (error) {
    const cause = signal.aborted ? `no reply within ${formatDuration(call.timeoutMs)}` : messageOf(error);
    throw new Error(proxy ? `through the proxy ${proxy}: ${cause}` : cause, { cause: error });
  }
}

/** A URL fit for a log: no user, password or query. */
export function describeUrl(url: string | URL): string {
  const { protocol, host, pathname } = new URL(url);
  return `${protocol}//${host}${pathname}`;
}
