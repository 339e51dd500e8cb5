import * as z from 'zod';
import { flag, headerName, oneOrMany, text } from '../../config/schemas.js';

const replayValues = z.strictObject({
  headers: oneOrMany(headerName).optional().describe('Headers to log beside those that are read today.'),
  query: oneOrMany(text).optional().describe('Query parameters to log beside those that are read today.'),
  resource: oneOrMany(text)
    .optional()
    .describe("A resource's top-level fields to log beside those that are read today."),
});

export const logSchema = z
  .strictObject({
    level: z
      .enum(['debug', 'info', 'warn', 'error'])
      .default('info')
      .describe('For messages other than decisions.'),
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
      .describe('Field names to hide, beside email addresses, card and phone numbers.'),
  })
  .prefault({})
  .describe('The JSON log on stdout.');

export type LogSettings = z.output<typeof logSchema>;
