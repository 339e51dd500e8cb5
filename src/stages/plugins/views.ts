import type { Context } from '../../core/context.js';
import type { PluginRequest } from './api.js';

function deepFreeze<T>(value: T): T {
  if (typeof value !== 'object' || value === null || Object.isFrozen(value)) return value;
  for (const child of Object.values(Object.freeze(value))) deepFreeze(child);
  return value;
}

const copies = new WeakMap<object, unknown>();

/** A frozen copy of plain data. Identities and resources are cached, and must not change under other requests. */
export function readOnly<T>(value: T): T {
  if (typeof value !== 'object' || value === null) return value;
  if (!copies.has(value)) copies.set(value, deepFreeze(structuredClone(value)));
  return copies.get(value) as T;
}

/** What can be changed is copied, when it is first read. */
export function requestView(context: Context): PluginRequest {
  const { request, client } = context;
  let query: URLSearchParams | undefined;
  let headers: Map<string, string> | undefined;
  let body: Uint8Array | undefined;
  return Object.freeze({
    method: request.method,
    host: context.host,
    path: context.path,
    scheme: client.scheme,
    ip: client.ip,
    peer: request.peer,
    time: new Date(context.now),
    get query() {
      query ??= new URLSearchParams(context.query);
      return query;
    },
    get headers() {
      headers ??= new Map(request.headers);
      return headers;
    },
    get body() {
      body ??= request.body && new Uint8Array(request.body);
      return body;
    },
  });
}

const MAX_REASON_LENGTH = 500;
const MIN_CREDENTIAL_LENGTH = 12;

/** A plugin's words made fit for the log: an error often quotes its input, which may be a credential. */
export function withoutRequestText(text: string, context: Context): string {
  const headers = [...context.request.headers].filter(([name]) => !name.startsWith(':'));
  const pieces = [...headers, ...context.query]
    .flatMap(([, value]) => value.split(/[\s;,="]+/))
    .filter((piece) => piece.length >= MIN_CREDENTIAL_LENGTH);
  return pieces.reduce((left, piece) => left.replaceAll(piece, '(hidden)'), text).slice(0, MAX_REASON_LENGTH);
}
