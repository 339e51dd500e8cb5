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
  subject: label,
  name: label.optional(),
  roles: z.array(label).default([]),
  scopes: z.array(label).default([]),
  claims: z.record(label, z.unknown()).default({}),
  rateLimit: z.int().min(0).optional(),
  expiresInMs: lifetime,
});

/** What is absent stays as it is, and `null` removes. Lists are replaced whole, and claims one by one. */
export const keyUpdateSchema = z.strictObject({
  name: label.nullable().optional(),
  roles: z.array(label).optional(),
  scopes: z.array(label).optional(),
  claims: z.record(label, z.unknown()).optional(),
  rateLimit: z.int().min(0).nullable().optional(),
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
