import * as z from 'zod';
import { clientTlsShape } from '../../config/client-tls.js';
import { duration, httpUrl, integer, orFalse, text } from '../../config/schemas.js';

function threshold(what: string, usual: number): z.ZodDefault<z.ZodType<number | false>> {
  return orFalse(integer(1)).default(usual).describe(`${what}. \`false\` counts none.`);
}

export const anomaliesSchema = z
  .strictObject({
    window: duration({ min: 1000 })
      .optional()
      .describe("How long a caller's refusals add up, from the first. The default is 1h."),
    thresholds: z
      .strictObject({
        authentication_failure: threshold('Invalid or revoked tokens and keys', 5),
        rate_limit_exceeded: threshold('Requests over a limit', 10),
        authorization_failure: threshold('Requests refused with 403', 20),
        default: threshold('Other refusals: malformed or unacceptable requests', 50),
      })
      .prefault({})
      .describe('How many refusals a caller may have in a window. One more raises an alert.'),
    block: orFalse(duration({ min: 1000 }))
      .optional()
      .describe('How long a caller who passes a threshold is blocked. Without it, nobody is.'),
    webhook: orFalse(
      z.strictObject({
        url: httpUrl.describe('Gets a POST for each alert.'),
        secret: text.optional().describe('Signs each call with HMAC-SHA256. Use 32 random bytes or more.'),
        ...clientTlsShape,
      }),
    )
      .optional()
      .describe('Where alerts are sent.'),
  })
  .describe('Alerts about callers who are refused too often, and blocks them if asked to.');

export type AnomalySettings = z.output<typeof anomaliesSchema>;
