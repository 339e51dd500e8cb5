// The one place that builds a CheckResponse. Envoy reads a reply without a status code as "allow".
// The field numbers are those of proto/envoy/service/auth/v3/external_auth.proto.
import { isHeaderName, isHeaderValue } from '../common/header-text.js';
import { quoted } from '../common/values.js';
import type { Allowed, Decision, Refused } from '../core/decision.js';
import { DENIALS, type Header } from '../core/denial.js';
import { GRPC_STATUS } from '../core/problem.js';
import { type Encoded, messageField, numberField, textField, toBytes } from './wire.js';

const OK_STATUS = messageField(1, '');
const PERMISSION_DENIED = 7;

/** `append: false` and OVERWRITE_IF_EXISTS_OR_ADD: Envoy versions differ on which of the two they read. */
const REPLACE_REQUEST_HEADER = messageField(2, '') + numberField(3, 2);
const MERGE_RESPONSE_HEADER = { add: '', yield: numberField(3, 1), replace: numberField(3, 2) } as const;

/** Envoy writes headers as they come, so a line break here would forge another header. */
function headerOption({ name, value }: Header, action: Encoded): Encoded {
  if (!(isHeaderName(name) || name === ':path') || !isHeaderValue(value)) {
    throw new Error(`the header ${quoted(name)} cannot be sent: its name or value is not valid`);
  }
  return messageField(1, textField(1, name) + textField(2, value)) + action;
}

function okResponse({ upstreamHeaders, removedHeaders, responseHeaders }: Allowed): Encoded {
  let fields = '';
  for (const header of upstreamHeaders)
    fields += messageField(2, headerOption(header, REPLACE_REQUEST_HEADER));
  for (const name of removedHeaders) fields += textField(5, name);
  for (const header of responseHeaders) {
    fields += messageField(6, headerOption(header, MERGE_RESPONSE_HEADER[header.merge ?? 'replace']));
  }
  return OK_STATUS + messageField(3, fields);
}

function deniedResponse({ code, status, responseHeaders, body }: Refused): Encoded {
  let fields = messageField(1, numberField(1, status));
  for (const header of responseHeaders) fields += messageField(2, headerOption(header, ''));
  const grpcCode = code === undefined ? PERMISSION_DENIED : GRPC_STATUS[DENIALS[code].status];
  return messageField(1, numberField(1, grpcCode)) + messageField(2, fields + textField(3, body));
}

function structEntry(key: string, value: string | undefined): Encoded {
  return value === undefined ? '' : messageField(1, textField(1, key) + messageField(2, textField(3, value)));
}

/** Envoy hands this to later filters and to access logs, postern's own access-log service among them. */
function dynamicMetadata(decision: Decision): Encoded {
  return messageField(
    4,
    structEntry('decisionId', decision.id) +
      structEntry('route', decision.route) +
      structEntry('subject', decision.identity?.subject) +
      structEntry('lease', decision.allowed ? decision.lease : undefined),
  );
}

/** Throws if a header is not valid; the caller must then deny. */
export function buildReply(decision: Decision): Buffer {
  return toBytes(
    (decision.allowed ? okResponse(decision) : deniedResponse(decision)) + dynamicMetadata(decision),
  );
}
