// What may be asked of a key manager, by a command or through the HTTP API.
import * as z from 'zod';
import { UsageError } from '../../common/errors.js';
import { MAX_LIFETIME_MS } from '../records/revoke.js';

const DEFAULT_OVERLAP_MS = 86_400_000;

const label = z
  .string()
  .min(1)
  .max(256)
  .regex(/^[^\p{Cc}\p{Cs}]*$/u, 'must have no control characters');
const lifetime = z
  .int()
  .positive('must be in the future')
  .max(MAX_LIFETIME_MS, 'must be within 100 years')
  .optional();

export const keyRequestSchema = z.strictObject({
  subject: label.describe('Who owns the key.'),
  name: label.optional().describe('A label for people.'),
  roles: z.array(label).default([]).describe("The key's roles."),
  scopes: z.array(label).default([]).describe("The key's scopes."),
  claims: z.record(label, z.unknown()).default({}).describe("The key's claims, by name."),
  rateLimit: z.int().min(0).optional().describe('The claim `rate_limit`, for a tier to read.'),
  expiresInMs: lifetime,
});

/** What is absent stays as it is, and `null` removes. Lists are replaced whole, and claims one by one. */
export const keyUpdateSchema = z.strictObject({
  name: label.nullable().optional().describe('A label for people.'),
  roles: z.array(label).optional().describe('Replaces all roles.'),
  scopes: z.array(label).optional().describe('Replaces all scopes.'),
  claims: z.record(label, z.unknown()).optional().describe('Sets these claims, and keeps the others.'),
  rateLimit: z.int().min(0).nullable().optional().describe('The claim `rate_limit`, for a tier to read.'),
  expiresInMs: lifetime.nullable(),
});

export type KeyUpdate = z.output<typeof keyUpdateSchema>;

export const rotationSchema = z.strictObject({
  overlapMs: z.int().min(0).max(MAX_LIFETIME_MS).default(DEFAULT_OVERLAP_MS),
  expiresInMs: lifetime,
});

export function checked<Schema extends z.ZodType>(
  schema: Schema,
  request: z.input<Schema>,
): z.output<Schema> {
  const { data, error } = schema.safeParse(request);
  if (!error) return data;
  throw new UsageError(error.issues.map(({ path, message }) => `${path.join('.')}: ${message}`).join('; '));
}
