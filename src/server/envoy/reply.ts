// The one place that builds a CheckResponse. Envoy reads a reply without a status code as "allow".
// The field numbers are those of proto/envoy/service/auth/v3/external_auth.proto.
import { isHeaderName, isHeaderValue } from '../../common/header-text.js';
import { quoted } from '../../common/values.js';
import type { Allowed, Decision, Refused } from '../../core/decision.js';
import { DENIALS, type Header } from '../../core/denial.js';
import { GRPC_STATUS } from '../../core/problem.js';
import { grpcProtocolOf } from '../../core/request.js';
import { WireWriter } from './wire-writer.js';

const OK = 0;
const PERMISSION_DENIED = 7;
const APPEND_ACTION = { add: 0, yield: 1, replace: 2 } as const;

const writer = new WireWriter();

/** Begins a HeaderValueOption. Envoy writes headers as they come, so a line break here would forge another. */
function openHeader(field: number, { name, value }: Header): number {
  if (!(isHeaderName(name) || name === ':path') || !isHeaderValue(value)) {
    throw new Error(`the header ${quoted(name)} cannot be sent: its name or value is not valid`);
  }
  const option = writer.open(field);
  const header = writer.open(1);
  writer.text(1, name);
  writer.text(2, value);
  writer.close(header);
  return option;
}

/** A message whose first field is a code: google.rpc.Status, or HttpStatus. */
function writeStatus(code: number): void {
  const status = writer.open(1);
  if (code !== OK) writer.number(1, code);
  writer.close(status);
}

function writeAllowed(decision: Allowed): void {
  const { request, upstreamHeaders, removedHeaders, trustedHeaders = [], responseHeaders } = decision;
  writeStatus(OK);
  const response = writer.open(3);
  for (const header of upstreamHeaders) {
    const option = openHeader(2, header);
    // Both `append: false` and the action, since Envoy versions differ on which of them they read.
    writer.close(writer.open(2));
    writer.number(3, APPEND_ACTION.replace);
    writer.close(option);
  }
  for (const name of removedHeaders) writer.text(5, name);
  for (const name of trustedHeaders) {
    // Envoy removes after it sets, so a header that postern sets must not be named.
    if (!request.headers.has(name) && !upstreamHeaders.some((header) => header.name === name))
      writer.text(5, name);
  }
  for (const header of responseHeaders) {
    const option = openHeader(6, header);
    writer.number(3, APPEND_ACTION[header.merge ?? 'replace']);
    writer.close(option);
  }
  writer.close(response);
}

function writeRefused({ code, status, request, responseHeaders, body }: Refused): void {
  writeStatus(code === undefined ? PERMISSION_DENIED : GRPC_STATUS[DENIALS[code].status]);
  const response = writer.open(2);
  // gRPC reports an error inside a 200. Envoy sees to that for gRPC, but not for gRPC-Web.
  writeStatus(code !== undefined && grpcProtocolOf(request) === 'grpc-web' ? 200 : status);
  for (const header of responseHeaders) writer.close(openHeader(2, header));
  writer.text(3, body);
  writer.close(response);
}

function writeStructEntry(key: string, text: string | undefined): void {
  if (text === undefined) return;
  const entry = writer.open(1);
  writer.text(1, key);
  const value = writer.open(2);
  writer.text(3, text);
  writer.close(value);
  writer.close(entry);
}

/** Envoy hands this to later filters and to access logs, postern's own access-log service among them. */
function writeDynamicMetadata(decision: Decision): void {
  const struct = writer.open(4);
  writeStructEntry('decisionId', decision.id);
  writeStructEntry('route', decision.route);
  writeStructEntry('subject', decision.identity?.subject);
  writeStructEntry('lease', decision.allowed ? decision.lease : undefined);
  writer.close(struct);
}

/** Throws if a header is not valid; the caller must then deny. */
export function buildReply(decision: Decision): Buffer {
  writer.reset();
  if (decision.allowed) writeAllowed(decision);
  else writeRefused(decision);
  writeDynamicMetadata(decision);
  return writer.toBytes();
}
