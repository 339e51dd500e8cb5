import { isMap } from './values.js';

export const HIDDEN = '***';
const MAX_DEPTH = 32;

// Every quantifier is bounded, so that no input makes these slow.
const MAY_BE_PERSONAL = /@|%40|\d(?:[ ().-]{0,2}\d){7}/;
const EMAIL =
  /(?<![\p{L}\p{N}._%+'-])([\p{L}\p{N}._%+'-]{1,128}?)(@|%40)(?=[\p{L}\p{N}-]{1,63}\.[\p{L}\p{N}])/gu;
const CARD =
  /(?<![A-Za-z\d]|[\da-f]{4}-)[2-6](?:\d{12,18}|\d{3}(?:(?:[ +-]|%20)\d{3,6}){2,3})(?![A-Za-z\d]|-[\da-f]{4})/g;
const PHONE =
  /(?<![A-Za-z\d.]|[\da-f]{4}-)(?:(?:\+|%2[Bb])\d(?:[ ().-]{0,2}\d){7,14}|1[3-9]\d[ -]?\d{4}[ -]?\d{4}|(?:\(\d{3}\) ?|\d{3}[ -])\d{3}[ -]\d{4})(?![A-Za-z\d])/g;
const PHONE_FIELD = /phone|mobile|msisdn/i;

function digitsOf(text: string): string {
  return text.replace(/%2[0Bb]|\D/g, '');
}

function passesLuhn(digits: string): boolean {
  const weighted = [...digits].reverse().map((digit, index) => Number(digit) * (index % 2 ? 2 : 1));
  return weighted.reduce((sum, value) => sum + (value > 9 ? value - 9 : value), 0) % 10 === 0;
}

function maskCard(text: string): string {
  const digits = digitsOf(text);
  return digits.length >= 13 && passesLuhn(digits) ? `****-****-****-${digits.slice(-4)}` : text;
}

function maskPhone(text: string): string {
  const digits = digitsOf(text);
  if (digits.length < 8) return HIDDEN;
  return `${/^[+%]/.test(text) ? '+' : ''}${digits.slice(0, 3)}****${digits.slice(-4)}`;
}

function maskEmail(_match: string, local: string, at: string): string {
  // A short name would be given away whole.
  const characters = [...local];
  return `${characters.slice(0, Math.min(2, characters.length - 1)).join('')}${HIDDEN}${at}`;
}

function fieldKey(name: string): string {
  return name.toLowerCase().replace(/[_-]/g, '');
}

/** Whether a text may be what a log or an event shows in place of the real one: masked, or cut short. */
export function looksMasked(text: string): boolean {
  return text.includes(HIDDEN) || text.endsWith('…');
}

/** Hides personal data before it is written to a log, an event or a span. Masking twice changes nothing more. */
export class Masking {
  readonly #fields: ReadonlySet<string>;

  /** `fields` are hidden whole wherever they appear, whatever their letter case, `_` and `-`. */
  constructor(fields: readonly string[] = []) {
    this.#fields = new Set(fields.map(fieldKey));
  }

  hidesField(name: string): boolean {
    return this.#fields.size > 0 && this.#fields.has(fieldKey(name));
  }

  /** A client's address is `ip` in a log line, and `address` in an event. */
  get hidesAddress(): boolean {
    return this.hidesField('ip') || this.hidesField('address');
  }

  /** Masks the email addresses, card numbers and phone numbers in a text. */
  text(text: string): string {
    if (!MAY_BE_PERSONAL.test(text)) return text;
    return text.replace(EMAIL, maskEmail).replace(CARD, maskCard).replace(PHONE, maskPhone);
  }

  /** Masks the value of the field `name`. */
  field(name: string, value: unknown, depth = 0): unknown {
    if (value === undefined) return undefined;
    if (this.hidesField(name)) return HIDDEN;
    const isNumber =
      (typeof value === 'string' || typeof value === 'number') && /^[+(\d][\d ().-]{4,}$/.test(`${value}`);
    return isNumber && PHONE_FIELD.test(name) ? maskPhone(`${value}`) : this.value(value, depth);
  }

  /** A masked copy of JSON-like data. */
  value(value: unknown, depth = 0): unknown {
    if (typeof value === 'string') return this.text(value);
    if (typeof value === 'number') {
      const masked = Number.isInteger(value) ? this.text(`${value}`) : `${value}`;
      return masked === `${value}` ? value : masked;
    }
    if (typeof value !== 'object' || value === null || value instanceof Date) return value;
    if (depth >= MAX_DEPTH) return HIDDEN;
    if (value instanceof Error) return this.text(value.message);
    if (!isMap(value)) return (value as unknown[]).map((item) => this.value(item, depth + 1));
    return Object.fromEntries(
      Object.entries(value).map(([name, inner]) => [this.text(name), this.field(name, inner, depth + 1)]),
    );
  }
}
