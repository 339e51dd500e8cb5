import type { IncomingHttpHeaders, IncomingMessage } from 'node:http';
import { systemCodeOf } from './errors.js';
import { formatDuration, formatSize } from './quantities.js';

export interface HttpCall {
  readonly method?: string;
  readonly headers?: Readonly<Record<string, string>>;
  readonly body?: string;
  /** For the whole call, from connecting to the reply's last byte. */
  readonly timeoutMs: number;
  readonly maxBytes: number;
  /** PEM certificates to trust in place of the system's. */
  readonly ca?: string | undefined;
}

export interface HttpReply {
  readonly status: number;
  readonly headers: IncomingHttpHeaders;
  readonly body: Buffer;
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
 * One HTTP call, bounded in time and size, that follows no redirect. Its errors never hold the URL.
 * Built on node:http because `fetch` takes no custom CA and costs megabytes to load.
 */
export async function callHttp(url: string | URL, call: HttpCall): Promise<HttpReply> {
  const target = new URL(url);
  const { request } = target.protocol === 'https:' ? await import('node:https') : await import('node:http');
  const { method = 'GET', headers, ca } = call;
  const signal = AbortSignal.timeout(call.timeoutMs);

  const send = (mayRetry: boolean): Promise<IncomingMessage> =>
    new Promise((resolve, reject) => {
      let answered = false;
      const outgoing = request(target, { method, headers, ca, signal }, (response) => {
        answered = true;
        resolve(response);
      });
      outgoing.on('error', (error) => {
        // The server may close a kept-alive connection just as it is reused.
        const stale = !answered && outgoing.reusedSocket && systemCodeOf(error) === 'ECONNRESET';
        if (stale && mayRetry) resolve(send(false));
        else reject(error);
      });
      outgoing.end(call.body);
    });

  try {
    return await readReply(await send(true), call.maxBytes);
  } catch (error) {
    throw signal.aborted ? new Error(`no reply within ${formatDuration(call.timeoutMs)}`) : error;
  }
}

/** A URL fit for a log: no user, password or query. */
export function describeUrl(url: string | URL): string {
  const { protocol, host, pathname } = new URL(url);
  return `${protocol}//${host}${pathname}`;
}
