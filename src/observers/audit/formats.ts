import { formatInstant } from '../../common/instants.js';
import type { AuditEvent } from '../../stores/records/event.js';

const CSV_FIELDS = [
  'id',
  'time',
  'type',
  'subject',
  'subjectHash',
  'authenticator',
  'address',
  'userAgent',
  'code',
  'route',
  'details',
  'metadata',
  'decisionId',
  'traceId',
] as const;

export const CSV_HEADER = `${CSV_FIELDS.join(',')}\r\n`;

export function eventJson(event: AuditEvent): Omit<AuditEvent, 'time'> & { readonly time: string } {
  return { ...event, time: formatInstant(event.time) };
}

function csvCell(value: string): string {
  // A spreadsheet would run these as formulas. One that splits at semicolons or tabs starts new cells inside ours.
  const text = value
    .replace(/[^\P{Cc}\t\r\n]/gu, '\ufffd')
    .replace(/^(?=[\t\r\n])|(?<=^|[;\t\r\n])(?=[ "]*[=+\-@＝＋－＠])/g, "'");
  return /[",;\t\r\n]/.test(text) ? `"${text.replaceAll('"', '""')}"` : text;
}

/** One RFC 4180 record. */
export function eventCsv(event: AuditEvent): string {
  const fields = { ...eventJson(event), metadata: JSON.stringify(event.metadata) };
  return `${CSV_FIELDS.map((field) => csvCell(fields[field] ?? '')).join(',')}\r\n`;
}
