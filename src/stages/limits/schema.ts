import * as z from 'zod';
import { duration, integer, mode, name, oneOrMany, orFalse, text, timeZone } from '../../config/schemas.js';
import { CALENDAR_UNITS } from '../../stores/counters/calendar.js';
import { ALGORITHMS, ON_ERROR } from '../../stores/counters/index.js';

export const MAX_REQUESTS = 1_000_000_000;
export const MAX_CONCURRENCY = 10_000;
export const MAX_QUEUED = 1000;
const MAX_SEGMENTS = 60;
const MAX_WAIT_MS = 60_000;

const requests = integer(1, MAX_REQUESTS);

export const tierSchema = z.strictObject({
  if: z
    .union([name, z.looseObject({})])
    .optional()
    .describe("A policy's name, or a policy written in place. The tier applies where it holds."),
  requests: requests.optional().describe("Replaces the limit's `requests`."),
  claim: z
    .union([text, z.strictObject({ path: z.array(text).min(1).describe('Names, from the outside in.') })])
    .optional()
    .describe(
      "The claim whose number replaces the limit's `requests`. The tier applies to callers that have it.",
    ),
  burst: requests.optional().describe("Replaces a token bucket's `burst`."),
});

export const limitSchema = z
  .strictObject({
    algorithm: z.enum(ALGORITHMS).optional().describe('How to count; `slidingWindow` by default.'),
    requests: requests.describe('How many requests in each `per`; for `concurrency`, how many at once.'),
    per: z
      .union([duration({ min: 1 }), z.enum(CALENDAR_UNITS)])
      .optional()
      .describe(
        'The period: a duration, or for `calendar` one of day, week and month. `concurrency` has none.',
      ),
    zone: timeZone
      .optional()
      .describe(
        'Whose midnight ends a `calendar` period: an IANA time zone or a fixed offset; UTC by default.',
      ),
    count: z
      .enum(['all', 'allowed'])
      .optional()
      .describe('`allowed` gives back a request that a later stage refuses; `all` by default.'),
    segments: integer(1, MAX_SEGMENTS).optional().describe('The parts of a sliding window; 10 by default.'),
    burst: requests.optional().describe('How many tokens a bucket holds; `requests` by default.'),
    lease: duration({ min: 1 })
      .optional()
      .describe("When a concurrency slot comes back if its request's end is not reported; 60s by default."),
    by: z
      .union([
        z.enum(['caller', 'ip', 'peer', 'global']),
        z.strictObject({ expr: text.describe('CEL that gives the text to count by.') }),
      ])
      .optional()
      .describe('What has a count of its own; `caller` by default.'),
    tiers: oneOrMany(tierSchema).optional().describe('The first that applies replaces `requests`.'),
    queue: z
      .strictObject({
        size: integer(1, MAX_QUEUED).describe('How many requests may wait for one count, in each replica.'),
        maxWait: duration({ min: 1, max: MAX_WAIT_MS }).describe("Keep it below Envoy's ext_authz timeout."),
      })
      .optional()
      .describe('Holds requests that are over the limit, oldest first, until there is room.'),
    onError: z
      .enum(ON_ERROR)
      .optional()
      .describe(
        'While Redis is out of reach: count in this process (`local`, the default), `allow` or `deny`.',
      ),
    mode: mode.optional(),
  })
  .describe('A rate or concurrency limit. Its count is shared by all routes that name it.');

export type LimitSettings = z.output<typeof limitSchema>;

export const limitNames = orFalse(oneOrMany(name));

export const limitRouteShape = {
  limits: limitNames.optional().describe('Limits to apply, beside those inherited; `false` clears those.'),
  skipLimits: limitNames.optional().describe('Inherited limits to leave out.'),
};
