// The console's only way to the HTTP API.
import type { Json } from '../api/shapes.js';

const TIMEOUT_MS = 30_000;
const DOWNLOAD_TIMEOUT_MS = 600_000;
const STORAGE_KEY = 'postern.credential';

export interface Page<T> {
  readonly items: T[];
  readonly next?: string;
}

export type Query = Readonly<Record<string, string | number | readonly string[] | undefined>>;

/** Where a credential goes: the Authorization header as a bearer token, another header, or the query. */
export interface CredentialLocation {
  readonly in: 'bearer' | 'header' | 'query';
  readonly name: string;
  /** The word before it in a header. */
  readonly scheme?: string | undefined;
}

interface Credential extends CredentialLocation {
  readonly secret: string;
}

export class ApiError extends Error {
  readonly status: number;
  readonly code: string;

  constructor({ status, code, detail }: Pick<Json<'Problem'>, 'status' | 'code' | 'detail'>) {
    super(detail);
    this.status = status;
    this.code = code;
  }
}

function stored(): Credential | undefined {
  try {
    return JSON.parse(sessionStorage.getItem(STORAGE_KEY) ?? '') as Credential;
  } catch {
    return undefined;
  }
}

let credential = stored();
let selectedService: string | undefined;
let onRejected: ((error: ApiError) => void) | undefined;

export const hasCredential = (): boolean => credential !== undefined;

/** It lasts as long as the tab does. */
export function setCredential(next: Credential | undefined): void {
  credential = next;
  try {
    if (next) sessionStorage.setItem(STORAGE_KEY, JSON.stringify(next));
    else sessionStorage.removeItem(STORAGE_KEY);
  } catch {
    // With storage switched off, it lasts until the page is loaded again.
  }
}

/** Calls are about this service, unless their query has its own `service`. Undefined for all. */
export function selectService(name: string | undefined): void {
  selectedService = name;
}

/** `listener` is called when a call gets a 401. */
export function whenRejected(listener: typeof onRejected): void {
  onRejected = listener;
}

export function searchOf(query: Query): URLSearchParams {
  const pairs = Object.entries(query).flatMap(([name, values = []]) =>
    [values].flat().map((value) => [name, `${value}`]),
  );
  return new URLSearchParams(pairs.filter(([, value]) => value !== ''));
}

function unreachable(cause: unknown): never {
  const late = cause instanceof DOMException && cause.name === 'TimeoutError';
  const detail = late ? 'postern did not respond in time.' : 'postern cannot be reached.';
  throw new ApiError({ status: 0, code: 'unreachable', detail });
}

async function errorOf(response: Response): Promise<ApiError> {
  const problem = (await response.json().catch(() => undefined)) as Partial<Json<'Problem'>> | undefined;
  const { status } = response;
  return new ApiError({
    status,
    code: problem?.code ?? '',
    detail: problem?.detail ?? `The response had the status ${status}.`,
  });
}

async function send(
  method: string,
  path: string,
  query: Query,
  body?: object,
  timeoutMs = TIMEOUT_MS,
): Promise<Response> {
  const search = searchOf({ service: selectedService, ...query });
  const headers = new Headers(body && { 'content-type': 'application/json' });
  if (credential?.in === 'bearer') headers.set('authorization', `Bearer ${credential.secret}`);
  if (credential?.in === 'header')
    headers.set(credential.name, `${credential.scheme ?? ''} ${credential.secret}`);
  if (credential?.in === 'query') search.set(credential.name, credential.secret);
  // Relative, so that the console also works below a proxy's path.
  const response = await fetch(`v1/${path}?${search}`, {
    method,
    headers,
    body: body && JSON.stringify(body),
    redirect: 'error',
    signal: AbortSignal.timeout(timeoutMs),
  }).catch(unreachable);
  if (response.ok) return response;
  const error = await errorOf(response);
  if (error.status === 401) onRejected?.(error);
  throw error;
}

export async function get<T>(path: string, query: Query = {}): Promise<T> {
  return (await send('GET', path, query)).json().catch(unreachable);
}

export async function post<T>(path: string, body?: object, query: Query = {}): Promise<T> {
  return (await send('POST', path, query, body)).json().catch(unreachable);
}

export async function patch<T>(path: string, body: object, query: Query): Promise<T> {
  return (await send('PATCH', path, query, body)).json().catch(unreachable);
}

export async function remove(path: string, query: Query): Promise<void> {
  await send('DELETE', path, query);
}

export async function download(path: string, query: Query, fileName: string): Promise<void> {
  const content = await (await send('GET', path, query, undefined, DOWNLOAD_TIMEOUT_MS))
    .blob()
    .catch(unreachable);
  // Without a byte-order mark, Excel reads UTF-8 as a legacy code page.
  const href = URL.createObjectURL(new Blob(['\ufeff', content], { type: content.type }));
  Object.assign(document.createElement('a'), { href, download: fileName }).click();
  setTimeout(() => URL.revokeObjectURL(href), TIMEOUT_MS);
}
