// The kinds of input that operations share.
import * as z from 'zod';
import { normalizeAddress } from '../../common/addresses.js';
import { UsageError } from '../../common/errors.js';
import { parseInstant } from '../../common/instants.js';
import { parseDuration } from '../../common/quantities.js';
import type { Identity } from '../../core/identity.js';
import { MAX_PAGE_SIZE } from '../../stores/records/paging.js';

const MAX_TEXT_LENGTH = 1024;

export const text = z.string().min(1).max(MAX_TEXT_LENGTH);
export const jsonObject = z.record(z.string(), z.unknown());

function parsed<T>(parse: (written: string) => T | undefined, expected: string): z.ZodType<T, string> {
  return z.string().transform((written, context) => {
    const value = parse(written);
    if (value === undefined) context.addIssue({ code: 'custom', message: `must be ${expected}` });
    return value as T;
  });
}

export const address = parsed(normalizeAddress, 'an IPv4 or IPv6 address');
export const duration = parsed(parseDuration, 'a duration such as 30m, 12h or 90d');

/** A time, given the time now. */
type Moment = (now: number) => number;

const moment = parsed((written): Moment | undefined => {
  const [time, ago] = [parseInstant(written), parseDuration(written)];
  if (time !== undefined) return () => time;
  return ago === undefined ? undefined : (now) => now - ago;
}, 'a time such as 2027-03-29T07:30:00Z, or a duration before now such as 1h');

export const rangeShape = {
  since: moment
    .optional()
    .describe('The start of the time range: an ISO 8601 time, or a duration before now, such as `1h`.'),
  until: moment.optional().describe('The end of the time range, which is not included.'),
};

export function rangeOf(
  { since, until }: { readonly since?: Moment | undefined; readonly until?: Moment | undefined },
  now: number,
): { since: number | undefined; until: number | undefined } {
  const range = { since: since?.(now), until: until?.(now) };
  if (range.since !== undefined && range.until !== undefined && range.since >= range.until)
    throw new UsageError('the range must end after it starts');
  return range;
}

export const pageShape = {
  limit: z.coerce
    .number()
    .int()
    .min(1)
    .max(MAX_PAGE_SIZE)
    .default(100)
    .describe('The maximum number of items on a page.'),
  cursor: text
    .optional()
    .describe('The `next` of the previous page. Send the same filters and order as for that page.'),
  order: z.enum(['newest', 'oldest']).default('newest').describe('Which items come first.'),
};

/** A caller whom the API's own caller vouches for. */
export const statedIdentity = z.strictObject({
  subject: text,
  authenticator: text.optional().describe('Needed for policies that name `authenticators`.'),
  client: text.optional(),
  roles: z.array(text).default([]),
  scopes: z.array(text).default([]),
  claims: jsonObject.default({}),
});

export function identityOf(stated: z.output<typeof statedIdentity>, usualAuthenticator: string): Identity {
  return { ...stated, authenticator: stated.authenticator ?? usualAuthenticator };
}
