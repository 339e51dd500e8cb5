// The kinds of value that settings share. Numbers and flags also take text, which is all that `${VAR}` can give.
import * as z from 'zod';
import { type Network, parseNetwork } from '../common/addresses.js';
import { isHeaderName, isHeaderValue } from '../common/header-text.js';
import { formatDuration, parseDuration, parseSize } from '../common/quantities.js';
import { isTimeZone } from '../common/wall-clock.js';

/** Text that `parse` turns into a value, or else the mistake `expected`. */
export function parsedText<T>(
  parse: (text: string) => T | undefined,
  expected: string,
): z.ZodType<T, string | number> {
  return z.union([z.string(), z.number()]).transform((input, context) => {
    const value = parse(String(input));
    if (value === undefined) context.addIssue({ code: 'custom', message: expected });
    return value as T;
  });
}

export function oneOrMany<Item extends z.ZodType>(item: Item): z.ZodType<z.output<Item>[]> {
  return z.union([z.array(item).min(1), item.transform((one) => [one])]);
}

/** `false` clears what a route would inherit. */
export function orFalse<Schema extends z.ZodType>(schema: Schema): z.ZodUnion<[z.ZodLiteral<false>, Schema]> {
  return z.union([z.literal(false), schema]);
}

export const text = z.string().min(1);

/** The name of a service, authenticator, policy, limit or plugin. It is safe in a header, a label or a store's key. */
export const name = z
  .string()
  .regex(/^\w[\w.-]{0,62}$/, 'must be a name of up to 63 letters, digits, "_", "." or "-"');

export const flag = z.union([z.boolean(), z.string()]).transform((value, context) => {
  if (!['true', 'false'].includes(String(value)))
    context.addIssue({ code: 'custom', message: 'must be true or false' });
  return String(value) === 'true';
});

export function integer(min: number, max = Number.MAX_SAFE_INTEGER): z.ZodType<number, string | number> {
  const range = max === Number.MAX_SAFE_INTEGER ? `of at least ${min}` : `from ${min} to ${max}`;
  return parsedText((digits) => {
    const value = /^-?\d+$/.test(digits) ? Number(digits) : Number.NaN;
    return value >= min && value <= max ? value : undefined;
  }, `must be a whole number ${range}`);
}

const TEN_YEARS_MS = 3650 * 86_400_000;

/** In milliseconds. Give `max` wherever the value sets a timer: Node's end at 24 days. */
export function duration({ min = 0, max = TEN_YEARS_MS } = {}): z.ZodType<number, string | number> {
  return parsedText(
    (written) => (written === '0' ? 0 : parseDuration(written)),
    'must be a duration such as 50ms, 10s, 1m, 1h or 7d',
  )
    .refine((value) => !(value < min), `must be at least ${formatDuration(min)}`)
    .refine((value) => !(value > max), `must be at most ${formatDuration(max)}`);
}

/** In bytes. */
export const size = parsedText(
  (written) => parseSize(/^\d+$/.test(written) ? `${written}B` : written),
  'must be a size such as 512B, 64KiB or 10MB',
);

export const network: z.ZodType<Network> = parsedText(
  parseNetwork,
  'must be an address or a network such as 10.0.0.0/8 or 2001:db8::/32',
);

export const timeZone = z
  .string()
  .refine(isTimeZone, 'must be a time zone such as Europe/Stockholm, UTC or "+01:00"');

export const httpUrl = z
  .string()
  .refine((url) => /^https?:\/\//i.test(url) && URL.canParse(url), 'must be an http:// or https:// URL');

/** Made lower-case. */
export const headerName = z.string().refine(isHeaderName, 'is not a valid header name').toLowerCase();

// A number is refused rather than turned into text: YAML reads 2.0 as 2.
export const headerValue = z
  .string()
  .refine(isHeaderValue, 'must have no line breaks, control characters or outer spaces');

export const mode = z
  .enum(['enforce', 'shadow'])
  .describe('`shadow` only logs what would be refused. The default is `enforce`.');
