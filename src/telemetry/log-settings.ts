import * as z from 'zod';
import { oneOrMany, text } from '../settings/schemas.js';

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
    mask: oneOrMany(text)
      .default([])
      .describe('Field names to hide, beside email addresses, card and phone numbers.'),
  })
  .prefault({})
  .describe('The JSON log on stdout.');

export type LogSettings = z.output<typeof logSchema>;
