import * as z from 'zod';
import { clientTlsShape } from '../../config/client-tls.js';
import { duration, httpUrl, integer, orFalse, text } from '../../config/schemas.js';

function threshold(what: string, usual: number): z.ZodDefault<z.ZodType<number | false>> {
  return orFalse(integer(1)).default(usual).describe(`${what}. \`false\` turns this kind off.`);
}

export const anomaliesSchema = z
  .strictObject({
    window: duration({ min: 1000 })
      .optional()
      .describe(
        "How long a caller's refusals of one kind are added up, starting at the first. The default is 1h.",
      ),
    thresholds: z
      .strictObject({
        authentication_failure: threshold('Invalid or revoked tokens and API keys', 5),
        rate_limit_exceeded: threshold('Requests over a rate or concurrency limit', 10),
        authorization_failure: threshold('Requests refused with 403', 20),
        default: threshold('The kind `other_refusal`: requests refused with 400, 413, 415 or 422', 50),
      })
      .prefault({})
      .describe('How many refusals a caller may have in a window. One more raises an alert.'),
    block: orFalse(duration({ min: 1000 }))
      .optional()
      .describe('How long a caller who passes a threshold is blocked. By default, nobody is blocked.'),
    webhook: orFalse(
      z.strictObject({
        url: httpUrl.describe('The URL that receives a POST for each alert.'),
        secret: text
          .optional()
          .describe('The key that signs each call with HMAC-SHA256. Use at least 32 random bytes.'),
        ...clientTlsShape,
      }),
    )
      .optional()
      .describe('Where alerts are sent.'),
  })
  .describe('Raises alerts about callers who are refused too often, and can block them.');

export type AnomalySettings = z.output<typeof anomaliesSchema>;
