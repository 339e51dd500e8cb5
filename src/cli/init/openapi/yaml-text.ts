// Writes text from a document so that it stays text: it can add no line, key or `${…}` to the configuration.
import { isMap, shortened, unicodeEscape } from '../../../common/values.js';

const MAX_COMMENT_LENGTH = 600;
const PLAIN = /^(?!(?:true|false|null|yes|no|on|off|y|n)$)[a-z][\w.-]*$/i;
const UNPRINTABLE = /[\p{Cc}\p{Cs}\u2028\u2029\u202a-\u202e\u2066-\u2069\ufeff\ufffe\uffff]/gu;

/** postern's own text, whose `${…}` is meant to be filled in. */
export class Verbatim {
  readonly text: string;

  constructor(text: string) {
    this.text = text;
  }
}

export function oneLine(text: string): string {
  return text.replace(UNPRINTABLE, unicodeEscape);
}

export function comment(text: string): string {
  return `# ${oneLine(shortened(text, MAX_COMMENT_LENGTH))}`;
}

function scalar(text: string): string {
  if (PLAIN.test(text)) return text;
  const literal = text.replace(/\$(?=\{)/g, '$$$$');
  // Single quotes spare an expression a second layer of backslashes.
  if (/["\\]/.test(literal) && oneLine(literal) === literal) return `'${literal.replaceAll("'", "''")}'`;
  return oneLine(JSON.stringify(literal));
}

/** A value on one line. */
export function flow(value: unknown): string {
  if (typeof value === 'string') return scalar(value);
  if (value instanceof Verbatim) return JSON.stringify(value.text);
  if (Array.isArray(value)) return `[${value.map(flow).join(', ')}]`;
  return isMap(value) ? `{ ${pairs(value).join(', ')} }` : String(value);
}

export function pairs(map: Readonly<Record<string, unknown>>): string[] {
  return Object.entries(map).flatMap(([key, value]) =>
    value === undefined ? [] : `${scalar(key)}: ${flow(value)}`,
  );
}
