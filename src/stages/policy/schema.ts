import * as z from 'zod';
import { integer, mode, name, network, oneOrMany, parsedText, text, timeZone } from '../../config/schemas.js';
import { askSchema } from './ask/schema.js';

/** In the order of `Date.getDay`. */
export const DAYS = ['sun', 'mon', 'tue', 'wed', 'thu', 'fri', 'sat'] as const;

const texts = oneOrMany(text);

const selection = z.union([
  texts,
  z
    .strictObject({
      any: texts.optional().describe('The caller has at least one of these.'),
      all: texts.optional().describe('The caller has every one of these.'),
    })
    .refine(({ any, all }) => any ?? all, 'needs `any` or `all`'),
]);

/** In minutes since midnight. */
const timeOfDay = parsedText((written) => {
  const [, hours, minutes] = /^(\d\d?):([0-5]\d)$/.exec(written) ?? [];
  const value = Number(hours) * 60 + Number(minutes);
  return value <= 24 * 60 ? value : undefined;
}, 'must be a time of day from "00:00" to "24:00"');

const zone = timeZone
  .default('UTC')
  .describe('An IANA time zone, whose daylight saving applies, or a fixed offset.');

const hours = z
  .strictObject({
    days: oneOrMany(z.enum(DAYS))
      .optional()
      .describe('The days on which the period starts. The default is every day.'),
    from: timeOfDay.optional().describe('The first minute inside the period. The default is 00:00.'),
    to: timeOfDay
      .optional()
      .describe(
        'The first minute after the period. If it is before `from`, it is on the next day. The default is 24:00.',
      ),
    zone,
  })
  .refine(({ days, from, to }) => (days ?? from ?? to) !== undefined, 'needs `days`, `from` or `to`')
  .refine(
    ({ from = 0, to = 24 * 60 }) => from !== to && from < 24 * 60,
    'leaves no time between `from` and `to`',
  );

const minimumAge = z.strictObject({
  claim: z
    .union([text, z.strictObject({ path: texts.describe('The keys that lead to a nested claim.') })])
    .default('birthdate')
    .describe(
      'The claim with the date of birth, as YYYY-MM-DD. A year alone passes once all of that year is long enough ago.',
    ),
  years: integer(1, 150).describe(
    'The minimum age. A caller reaches it at midnight in `zone`, and on 1 March if born on 29 February.',
  ),
  zone,
});

const claims = z
  .record(z.string(), oneOrMany(z.union([z.string(), z.number(), z.boolean()])))
  .refine((map) => Object.keys(map).length > 0, 'must not be empty');

export const expressionSchema = z.union([text, z.boolean(), z.number()]).transform(String);

const ruleShape = {
  authenticators: oneOrMany(name).optional().describe('One of these authenticators verified the caller.'),
  roles: selection.optional().describe('The caller has any of these roles. Letter case matters.'),
  scopes: selection.optional().describe('The caller has all of these scopes.'),
  claims: claims
    .optional()
    .describe(
      'A map from top-level claim names to values. Each claim equals one of its values, or is a list that contains one. Values are compared as text, so `true` matches the string `true`. Use `when` for nested claims.',
    ),
  peers: texts
    .optional()
    .describe(
      'The mTLS peer matches one of these patterns. `*` stays inside one segment, and `**` spans several.',
    ),
  networks: oneOrMany(network).optional().describe('The client address is in one of these networks.'),
  hours: hours.optional().describe('The request arrives within these hours.'),
  minimumAge: minimumAge.optional().describe('The caller has reached an age.'),
  when: expressionSchema
    .optional()
    .describe(
      'This CEL expression is true. It can read `identity`, `params`, `resource`, `mcp` and `request`.',
    ),
  ask: askSchema.optional().describe('An authorizer says yes to this question.'),
  mode: mode.optional(),
};

const nested = z.unknown().optional();

/** One level of a policy. Those inside it are parsed as they are compiled. */
export const policyLevelSchema = z.strictObject({ ...ruleShape, anyOf: nested, allOf: nested, not: nested });

export type PolicyLevel = z.output<typeof policyLevelSchema>;

/** A policy's name, or a policy written in place. */
const policyReferenceSchema: z.ZodType = z.lazy(() => z.union([name, policySchema]));

export const policySchema: z.ZodType = z
  .strictObject({
    ...ruleShape,
    anyOf: oneOrMany(policyReferenceSchema).optional().describe('At least one of these policies passes.'),
    allOf: oneOrMany(policyReferenceSchema).optional().describe('All of these policies pass.'),
    not: policyReferenceSchema.optional().describe('This policy can be evaluated, and does not pass.'),
  })
  .describe('A policy. Each key is a rule, and every rule must pass.');

export const requireSchema = oneOrMany(policyReferenceSchema).describe(
  'Policies that must all pass, by name or inline. They add to the inherited ones.',
);
