// What a plugin may change. Plugins are plain JavaScript, so each value is checked, and a bad one throws.
import { isBodiless, isFramingHeader } from '../../common/framing-headers.js';
import { isHeaderName, isHeaderValue, RESERVED_PREFIX, withHyphens } from '../../common/header-text.js';
import { quoted } from '../../common/values.js';
import type { Context } from '../../core/context.js';
import type { Header, HttpResponse } from '../../core/denial.js';
import type { PluginResponse } from './api.js';

const MAX_HEADER_BYTES = 8 * 1024;
const MAX_HEADERS = 64;
const MAX_RESPONSE_BYTES = 1024 * 1024;

function checkedName(name: unknown): string {
  if (typeof name !== 'string' || !isHeaderName(name)) throw new TypeError('a header name is not valid');
  const lower = name.toLowerCase();
  const plain = withHyphens(lower);
  if (plain.startsWith(RESERVED_PREFIX) || isFramingHeader(plain))
    throw new TypeError(`a plugin may not change the header ${quoted(lower)}`);
  return lower;
}

function checkedHeader(name: unknown, value: unknown): Header {
  const lower = checkedName(name);
  if (typeof value !== 'string' || !isHeaderValue(value) || !value.isWellFormed())
    throw new TypeError(`the value of ${lower} must be text without control characters or outer spaces`);
  if (Buffer.byteLength(lower + value) > MAX_HEADER_BYTES)
    throw new RangeError(`the header ${quoted(lower)} is larger than ${MAX_HEADER_BYTES} bytes`);
  return { name: lower, value };
}

function drop<T>(list: T[], unwanted: (item: T) => boolean): void {
  list.splice(0, list.length, ...list.filter((item) => !unwanted(item)));
}

function append(list: Header[], header: Header): void {
  if (list.length >= MAX_HEADERS) throw new RangeError(`a plugin may set at most ${MAX_HEADERS} headers`);
  list.push(header);
}

/** The client's underscore spellings go too, since some servers read them as the same header. */
export function removeUpstreamHeader(context: Context, name: unknown): void {
  const plain = withHyphens(checkedName(name));
  drop(context.upstreamHeaders, (header) => withHyphens(header.name) === plain);
  for (const sent of context.request.headers.keys()) {
    if (withHyphens(sent) === plain && !context.removedHeaders.includes(sent))
      context.removedHeaders.push(sent);
  }
}

export function setUpstreamHeader(context: Context, name: unknown, value: unknown): void {
  const header = checkedHeader(name, value);
  removeUpstreamHeader(context, header.name);
  // Envoy removes a header that is both set and removed.
  drop(context.removedHeaders, (removed) => removed === header.name);
  append(context.upstreamHeaders, header);
}

export function setResponseHeader(context: Context, name: unknown, value: unknown): void {
  const header = checkedHeader(name, value);
  drop(context.responseHeaders, (other) => other.name === header.name);
  append(context.responseHeaders, header);
}

export function addResponseHeader(context: Context, name: unknown, value: unknown): void {
  append(context.responseHeaders, { ...checkedHeader(name, value), merge: 'add' });
}

export function checkedResponse({ status, headers = {}, body = '' }: PluginResponse): HttpResponse {
  if (!Number.isInteger(status) || status < 200 || status > 599)
    throw new RangeError('respond() needs a status from 200 to 599');
  if (typeof body !== 'string' || Buffer.byteLength(body) > MAX_RESPONSE_BYTES)
    throw new TypeError(`respond() needs a body that is text of at most ${MAX_RESPONSE_BYTES} bytes`);
  if (body !== '' && isBodiless(status)) throw new TypeError(`a ${status} cannot have a body`);
  const checked: Header[] = [];
  for (const [name, value] of Object.entries(headers)) append(checked, checkedHeader(name, value));
  return { status, headers: checked, body: body.toWellFormed() };
}
