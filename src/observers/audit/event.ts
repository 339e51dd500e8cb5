import type { Masking } from '../../common/masking.js';
import { detached } from '../../common/values.js';
import type { NewEvent, Occurrence } from '../../stores/records/event.js';
import { eventId } from './event-id.js';
import { cut, maskAndCut, maskedAddress, maskedField } from './masked-text.js';

const MAX_DETAILS_LENGTH = 1024;
const MAX_METADATA_LENGTH = 8192;

function metadataJson(metadata: Occurrence['metadata'], masking: Masking): string {
  const json = JSON.stringify(masking.value(metadata ?? {}));
  return json.length <= MAX_METADATA_LENGTH
    ? json
    : JSON.stringify({ truncated: json.slice(0, MAX_METADATA_LENGTH / 2) });
}

/** The result shares no text with a request, so it can wait in a buffer without keeping one alive. */
export function prepareEvent(occurrence: Occurrence, now: number, masking: Masking): NewEvent {
  const { actor } = occurrence;
  const time = Math.floor(occurrence.time ?? now);
  const plain = (text: string | undefined): string | undefined => text && cut(text);
  return {
    id: eventId(time),
    time,
    type: occurrence.type,
    subject: actor.subject && maskedField('subject', actor.subject, masking),
    unmaskedSubject: actor.subject && detached(actor.subject),
    authenticator: plain(actor.authenticator),
    address: actor.address && maskedAddress(actor.address, masking),
    userAgent: actor.userAgent && maskedField('userAgent', actor.userAgent, masking),
    code: plain(occurrence.code),
    route: plain(occurrence.route),
    details: maskAndCut(occurrence.details, masking, MAX_DETAILS_LENGTH),
    metadataJson: metadataJson(occurrence.metadata, masking),
    decisionId: plain(occurrence.decisionId),
    traceId: plain(occurrence.traceId),
  };
}

/** What may leave the process, as flat attributes. */
export function attributesOf(event: NewEvent): Record<string, string> {
  const { id, type, subject, authenticator, address, userAgent, code, route, details, decisionId, traceId } =
    event;
  const fields = { id, type, subject, authenticator, address, userAgent, code, route, details };
  const all = Object.entries({ ...fields, metadata: event.metadataJson, decisionId, traceId });
  return Object.fromEntries(all.filter((entry): entry is [string, string] => entry[1] !== undefined));
}
