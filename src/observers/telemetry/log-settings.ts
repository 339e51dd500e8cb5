import * as z from 'zod';
import { flag, headerName, oneOrMany, text } from '../../config/schemas.js';

const replayValues = z.strictObject({
  headers: oneOrMany(headerName)
    .optional()
    .describe('Headers to log in addition to those that the configuration reads.'),
  query: oneOrMany(text)
    .optional()
    .describe('Query parameters to log in addition to those that the configuration reads.'),
  resource: oneOrMany(text)
    .optional()
    .describe("A resource's top-level fields to log in addition to those that the configuration reads."),
});

export const logSchema = z
  .strictObject({
    level: z
      .enum(['debug', 'info', 'warn', 'error'])
      .default('info')
      .describe('The lowest level that is logged. It does not apply to decisions.'),
    decisions: z
      .enum(['all', 'denied', 'none'])
      .default('all')
      .describe('Which decisions get a line. `denied` includes shadow denials.'),
    replay: z
      .union([flag, replayValues])
      .default(false)
      .describe('Adds to each decision line the inputs that `postern replay` needs, without credentials.'),
    mask: oneOrMany(text)
      .default([])
      .describe(
        'Names of fields to hide. Email addresses, card numbers and phone numbers are always masked.',
      ),
  })
  .prefault({})
  .describe('The JSON log on stdout.');

export type LogSettings = z.output<typeof logSchema>;
