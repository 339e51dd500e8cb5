// Reads a CheckRequest. The field numbers are those of proto/envoy/service/auth/v3/external_auth.proto.
import { unescape as decodeLeniently } from 'node:querystring';
import type { Request } from '../../core/request.js';
import { WireError, WireReader } from './wire-reader.js';

/** Envoy's own default is 100. */
const MAX_HEADERS = 2000;

/** A Check that holds no HTTP request still tells who connected. */
export interface Check extends Request {
  /** Why the Check cannot be decided, if it cannot. */
  readonly fault: string | undefined;
}

type Draft = { -readonly [Key in keyof Check]: Check[Key] } & { headers: Map<string, string> };

function readAddress(reader: WireReader, check: Draft): void {
  for (let end = reader.enter(), field = reader.nextField(end); field; field = reader.nextField(end)) {
    if (field !== 1) continue;
    for (
      let socketEnd = reader.enter(), inner = reader.nextField(socketEnd);
      inner;
      inner = reader.nextField(socketEnd)
    ) {
      if (inner === 2) check.address = reader.text();
    }
  }
}

function readSource(reader: WireReader, check: Draft): void {
  for (let end = reader.enter(), field = reader.nextField(end); field; field = reader.nextField(end)) {
    if (field === 1) readAddress(reader, check);
    else if (field === 4) check.peer = reader.text() || undefined;
    else if (field === 5) check.certificate = decodeLeniently(reader.text()) || undefined;
  }
}

/** An entry of `headers`, or a HeaderValue of `header_map`, whose repeats Envoy has not joined. */
function readHeader(reader: WireReader, { headers }: Draft): void {
  let name = '';
  let value = '';
  for (let end = reader.enter(), field = reader.nextField(end); field; field = reader.nextField(end)) {
    if (field === 1) name = reader.lowerCaseText();
    else if ((field === 2 || field === 3) && name[0] !== ':') value = reader.text() || value;
  }
  if (name[0] === ':') return;
  if (headers.size === MAX_HEADERS) throw new WireError(`it has more than ${MAX_HEADERS} headers`);
  const earlier = headers.get(name);
  headers.set(name, earlier === undefined ? value : earlier + (name === 'cookie' ? '; ' : ',') + value);
}

function readHeaderMap(reader: WireReader, check: Draft): void {
  for (let end = reader.enter(), field = reader.nextField(end); field; field = reader.nextField(end)) {
    if (field === 1) readHeader(reader, check);
  }
}

function readHttp(reader: WireReader, check: Draft): void {
  for (let end = reader.enter(), field = reader.nextField(end); field; field = reader.nextField(end)) {
    if (field === 3) readHeader(reader, check);
    else if (field === 2) check.method = reader.text();
    else if (field === 4) check.path = reader.text();
    else if (field === 5) check.host = reader.text();
    else if (field === 6) check.scheme = reader.text();
    else if (field === 13) readHeaderMap(reader, check);
    else if ((field === 11 || field === 12) && reader.bytes().length > 0) check.body = reader.bytes();
  }
}

function readRequest(reader: WireReader, check: Draft): void {
  for (let end = reader.enter(), field = reader.nextField(end); field; field = reader.nextField(end)) {
    if (field === 2) readHttp(reader, check);
  }
  if (check.method && check.path) check.fault = undefined;
  else if (check.method === 'CONNECT') check.fault = 'a CONNECT tunnel has no path, so no route can allow it';
  else check.fault = 'the Check has no HTTP method or path';
}

function readAttributes(reader: WireReader, check: Draft): void {
  for (let end = reader.enter(), field = reader.nextField(end); field; field = reader.nextField(end)) {
    if (field === 1) readSource(reader, check);
    else if (field === 4) readRequest(reader, check);
  }
}

/** Reads only the fields that a decision uses. Bad bytes give a `fault`, since a gRPC error could fail open. */
export function readCheck(bytes: Buffer): Check {
  const check: Draft = {
    fault: 'the Check has no HTTP request, as on a TCP port; exempt that port from the authorization policy',
    method: '',
    host: '',
    path: '',
    scheme: '',
    headers: new Map(),
    address: '',
    peer: undefined,
    certificate: undefined,
    body: undefined,
  };
  const reader = new WireReader(bytes);
  try {
    for (let field = reader.nextField(bytes.length); field; field = reader.nextField(bytes.length)) {
      if (field === 1) readAttributes(reader, check);
    }
  } catch (error) {
    if (!(error instanceof WireError)) throw error;
    check.fault = `the Check is malformed: ${error.message}`;
  }
  return check;
}
