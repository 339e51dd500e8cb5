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
    .describe('A policy, by name or inline. The tier applies to requests that pass it. It cannot `ask`.'),
  requests: requests.optional().describe("Replaces the limit's `requests`. It needs `if`."),
  claim: z
    .union([
      text,
      z.strictObject({ path: z.array(text).min(1).describe('The keys that lead to a nested claim.') }),
    ])
    .optional()
    .describe(
      "The claim that replaces the limit's `requests`. The tier applies if the claim is a whole number, or a string of digits. 0 refuses every request.",
    ),
  burst: requests
    .optional()
    .describe(
      "Replaces a token bucket's `burst`. Without any `burst`, the bucket's size is the tier's quota.",
    ),
});

export const limitSchema = z
  .strictObject({
    algorithm: z
      .enum(ALGORITHMS)
      .optional()
      .describe('How requests are counted. The default is `slidingWindow`.'),
    requests: requests.describe(
      `The number of requests in each \`per\`, up to ${MAX_REQUESTS}. For \`concurrency\`, the number at the same time, up to ${MAX_CONCURRENCY}.`,
    ),
    per: z
      .union([duration({ min: 1 }), z.enum(CALENDAR_UNITS)])
      .optional()
      .describe(
        'The period, required except for `concurrency`. It is a duration, or for `calendar` one of `day`, `week` (from Monday) and `month`.',
      ),
    zone: timeZone
      .optional()
      .describe(
        'The IANA time zone or fixed offset in which a `calendar` period ends at midnight. After a change, existing counts still end at the old time. The default is `UTC`.',
      ),
    count: z
      .enum(['all', 'allowed'])
      .optional()
      .describe(
        '`allowed` refunds a request that a policy, a plugin or another later stage refuses. It does not work with `concurrency`. The default is `all`.',
      ),
    segments: integer(1, MAX_SEGMENTS)
      .optional()
      .describe(
        `The number of parts in a sliding window, up to ${MAX_SEGMENTS}. A request can count for up to one part longer than \`per\`. The default is 10.`,
      ),
    burst: requests.optional().describe('The size of a token bucket. The default is `requests`.'),
    lease: duration({ min: 1 })
      .optional()
      .describe(
        "The time after which a `concurrency` slot is freed if Envoy does not report the request's end. Set it above your longest request. The default is `60s`.",
      ),
    by: z
      .union([
        z.enum(['caller', 'ip', 'peer', 'global']),
        z.strictObject({ expr: text.describe('A CEL expression that gives the value to count by.') }),
      ])
      .optional()
      .describe('Who has a separate count. The default is `caller`.'),
    tiers: oneOrMany(tierSchema)
      .optional()
      .describe('Other quotas for some callers. The first tier that applies replaces `requests`.'),
    queue: z
      .strictObject({
        size: integer(1, MAX_QUEUED).describe(
          `The number of requests that may wait for one count in each replica, up to ${MAX_QUEUED}.`,
        ),
        maxWait: duration({ min: 1, max: MAX_WAIT_MS }).describe(
          "The longest wait, up to 60s. Keep it below Envoy's ext_authz timeout.",
        ),
      })
      .optional()
      .describe('Lets requests that are over the limit wait until it allows them.'),
    onError: z
      .enum(ON_ERROR)
      .optional()
      .describe(
        "What happens while Redis is unreachable. `local` counts in each replica's memory, `allow` ignores the limit, and `deny` responds with 503. The default is `local`.",
      ),
    mode: mode.optional(),
  })
  .describe('A rate or concurrency limit. Its count is shared by all routes that name it.');

export type LimitSettings = z.output<typeof limitSchema>;

export const limitNames = orFalse(oneOrMany(name));

export const limitRouteShape = {
  limits: limitNames
    .optional()
    .describe('The limits to apply, in addition to the inherited ones. `false` clears the inherited ones.'),
  skipLimits: limitNames
    .optional()
    .describe('Inherited limits to leave out. A route can name a limit again that its group skips.'),
};
