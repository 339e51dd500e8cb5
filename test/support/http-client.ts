import http from 'node:http';
import https from 'node:https';
import type { Readable } from 'node:stream';
import { text } from 'node:stream/consumers';
import { type Certificate, pki } from './pki.js';

export interface RequestOptions {
  method?: string;
  /** A list sends the header once for each value. */
  headers?: Record<string, string | string[]>;
  /** A stream is sent chunked, and holds the request open until it ends. */
  body?: string | Uint8Array | Readable;
  /** Sent as the body, with its content type. */
  json?: unknown;
  /** Sent as `authorization: Bearer …`. */
  token?: string;
  /** Over https: a name for `spiffeId` (default `web`), a certificate, or false for none. */
  peer?: string | Certificate | false;
  /** The source address: any of 127.0.0.0/8. */
  from?: string;
  signal?: AbortSignal;
}

export interface Reply {
  status: number;
  headers: http.IncomingHttpHeaders;
  /** Every line of each header, to tell a doubled header from a single one. */
  headerLines: NodeJS.Dict<string[]>;
  text: string;
  /** Undefined unless the body is JSON. */
  // biome-ignore lint/suspicious/noExplicitAny: tests reach into replies of every shape
  json: any;
}

const POOL = { keepAlive: true, maxSockets: 64 };
const agents = { http: new http.Agent(POOL), https: new https.Agent(POOL) };

export function parseJson(source: string): Reply['json'] {
  try {
    return JSON.parse(source);
  } catch {
    return undefined;
  }
}

function tlsOptions(peer: RequestOptions['peer'] = 'web'): https.RequestOptions {
  const own = typeof peer === 'string' ? pki().peer(peer) : peer || undefined;
  return {
    agent: agents.https,
    ca: pki().root.cert,
    servername: 'localhost',
    cert: own?.cert,
    key: own?.key,
  };
}

/** Sends `path` exactly as written, which a URL parser would not. */
export async function send(origin: string, path: string, options: RequestOptions = {}): Promise<Reply> {
  const { json, token, body = json === undefined ? undefined : JSON.stringify(json) } = options;
  const secure = origin.startsWith('https:');
  const response = await new Promise<http.IncomingMessage>((resolve, reject) => {
    const request = (secure ? https : http).request(origin, {
      ...(secure ? tlsOptions(options.peer) : { agent: agents.http }),
      path,
      method: options.method ?? (body === undefined ? 'GET' : 'POST'),
      headers: {
        ...(json !== undefined && { 'content-type': 'application/json' }),
        ...(token !== undefined && { authorization: `Bearer ${token}` }),
        ...options.headers,
      },
      localAddress: options.from,
      signal: options.signal,
      maxHeaderSize: 256 * 1024,
    });
    request.on('response', resolve).on('error', reject);
    if (typeof body === 'object' && 'pipe' in body) body.pipe(request).flushHeaders();
    else request.end(body);
  });
  const received = await text(response);
  return {
    status: response.statusCode ?? 0,
    headers: response.headers,
    headerLines: response.headersDistinct,
    text: received,
    json: parseJson(received),
  };
}
