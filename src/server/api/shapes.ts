// The API's responses. Each schema takes postern's own value and gives the JSON; the console shares the types.
import * as z from 'zod';
import { formatInstant } from '../../common/instants.js';
import { limitTermsSchema } from '../../stages/limits/terms.js';
import { COUNT_KINDS } from '../../stages/limits/usage.js';
import { ALERT_SEVERITIES, ALERT_STATUSES } from '../../stores/records/alert.js';
import { EVENT_TYPES } from '../../stores/records/event.js';
import { routeSchema } from '../description.js';

export const time = z.number().transform(formatInstant).pipe(z.iso.datetime());

const maybeText = z.string().optional();
const texts = z.array(z.string()).readonly();
const object = z.record(z.string(), z.unknown());
const headers = z.record(z.string(), z.string());
const subjectHash = maybeText.describe('Tells apart subjects that look alike once masked.');
const inService = { service: z.string() };
const countedSince = time.optional().describe('Present if the range has too many events to count them all.');
const counts = z.partialRecord(z.enum(EVENT_TYPES), z.number());
const authenticators = z.array(z.object({ name: z.string(), type: z.string() }));

export function pageOf<Item extends z.ZodType>(
  item: Item,
): z.ZodObject<{ items: z.ZodArray<Item>; next: typeof maybeText }> {
  const next = maybeText.describe(
    'The cursor of the next page; absent on the last. A page may be empty and have one.',
  );
  return z.object({ items: z.array(item), next });
}

export const problem = z.object({
  status: z.int(),
  title: z.string(),
  detail: z.string(),
  code: z.string(),
  errors: z.array(z.object({ field: z.string(), message: z.string() })).optional(),
  decisionId: maybeText,
});

export const session = z.object({
  service: z.string(),
  version: z.string(),
  enforce: z.boolean(),
  subject: maybeText,
  authenticator: z.string(),
  scopes: texts.describe(
    "The caller's `postern:` scopes. On the console, those that apply in every service.",
  ),
  authenticators,
  console: z.boolean().describe('Whether this is `postern console`, which serves every service.'),
});

export const service = z.object({
  name: z.string(),
  scopes: texts.describe("The caller's `postern:` scopes in it."),
  version: maybeText.describe('Absent, like `enforce`, until a replica has described the service.'),
  enforce: z.boolean().optional(),
  authenticators: z.array(authenticators.element.extend({ keys: z.enum(['records', 'file']).optional() })),
  blocks: z.enum(['none', 'memory', 'redis']).optional().describe('Where its blocks are kept.'),
  apiPort: z.int().optional().describe('The port of its own HTTP API.'),
});

export const event = z.object({
  ...inService,
  id: z.string(),
  time,
  type: z.enum(EVENT_TYPES),
  subject: maybeText.describe('Masked.'),
  subjectHash,
  authenticator: maybeText,
  address: maybeText,
  userAgent: maybeText,
  code: maybeText,
  route: maybeText,
  details: z.string(),
  metadata: object,
  decisionId: maybeText,
  traceId: maybeText,
});

export const traffic = z.object({
  stepMs: z.int(),
  steps: z.array(z.object({ time, counts })),
  services: z.array(z.object({ ...inService, counts })).describe('The totals of each service.'),
  codes: z.array(z.object({ code: z.string(), count: z.number() })).describe('The commonest first.'),
});

export const callers = z.object({
  callers: z.array(
    z.object({
      subject: maybeText,
      subjectHash,
      authenticator: maybeText,
      address: maybeText,
      count: z.number().describe('Stored events: allowed requests count only if `audit.store` keeps them.'),
      refused: z.number(),
    }),
  ),
  countedSince,
});

export const routeCounts = z.object({
  routes: z.array(
    z.object({
      route: maybeText.describe('Absent for the requests that matched no route.'),
      unauthenticated: z.number(),
      unauthorized: z.number(),
      limited: z.number(),
      shadow: z.number().describe('Allowed, but would have been refused.'),
    }),
  ),
  countedSince,
});

export const shadowDenials = z.object({
  denials: z.array(
    z.object({
      ...inService,
      route: maybeText,
      details: z.string(),
      count: z.number(),
      callers: z.number().describe('How many different subjects or addresses.'),
      last: time,
    }),
  ),
  countedSince,
});

export const alert = z.object({
  ...inService,
  id: z.string(),
  time,
  severity: z.enum(ALERT_SEVERITIES),
  status: z.enum(ALERT_STATUSES),
  kind: z.string(),
  caller: z.string().describe('A masked subject, or an address.'),
  count: z.number(),
  windowStart: time,
  windowEnd: time,
  metadata: object,
  acknowledgedBy: maybeText,
  acknowledgedAt: time.optional(),
  resolvedBy: maybeText,
  resolvedAt: time.optional(),
});

export const block = z.object({
  ...inService,
  id: z.string(),
  type: z.enum(['identity', 'address']),
  caller: z.string().describe('A masked subject, or an address.'),
  authenticator: maybeText,
  kind: z.string(),
  since: time,
  until: time,
});

export const key = z.object({
  ...inService,
  id: z.string(),
  authenticator: z.string(),
  subject: z.string(),
  name: maybeText,
  status: z.enum(['active', 'expired', 'revoked']),
  roles: texts,
  scopes: texts,
  claims: object,
  rateLimit: z.number().optional(),
  created: time.optional(),
  expires: time.optional(),
  lastUsed: time.optional(),
  replacedBy: maybeText,
});

export const issuedKey = key.extend({ key: z.string().describe('The secret. It is shown only once.') });

export const revocation = z.object({
  ...inService,
  id: z.string(),
  time,
  kind: z.enum(['token', 'subject']),
  value: z.string(),
  masked: z.boolean().describe('Whether `value` is masked, because it came from an event or alert.'),
  authenticator: maybeText,
  issuer: maybeText,
  allServices: z.boolean(),
  expires: time.optional(),
  reason: maybeText,
  actor: maybeText,
});

export const limit = limitTermsSchema.extend(inService);

export const usage = z.object({
  ...inService,
  limit: z.string(),
  who: maybeText,
  authenticator: maybeText,
  kind: z.enum(COUNT_KINDS).describe('How `who` was interpreted.'),
  used: z.number(),
  quota: z.number().describe('The quota of the tier of the last counted request.'),
  remaining: z.number(),
  resets: time.optional().describe('When `remaining` next grows, if that is known.'),
  warnings: texts,
});

export const route = routeSchema;

export const step = z.object({
  stage: z.string(),
  outcome: z.enum(['pass', 'fail', 'shadow', 'note']),
  name: maybeText,
  text: z.string(),
  values: object.optional(),
  depth: z.int().optional(),
});

export const explanation = z.object({
  allowed: z.boolean(),
  status: z.int(),
  code: z.string().nullable(),
  reason: maybeText,
  shadow: maybeText.describe('The denial code that shadow mode suppressed.'),
  route: maybeText,
  subject: maybeText,
  upstreamHeaders: headers,
  removedHeaders: texts,
  responseHeaders: headers,
  explanation: z.array(step).readonly(),
});

export const encrypted = z.object({ ciphertext: z.string(), keyId: z.string() });

/** By their names in the OpenAPI document. */
export const NAMED_SHAPES = {
  Problem: problem,
  Session: session,
  Service: service,
  Event: event,
  Traffic: traffic,
  Callers: callers,
  RouteCounts: routeCounts,
  ShadowDenials: shadowDenials,
  Alert: alert,
  Block: block,
  Key: key,
  IssuedKey: issuedKey,
  Revocation: revocation,
  Limit: limit,
  Usage: usage,
  Route: route,
  Step: step,
  Explanation: explanation,
  Encrypted: encrypted,
};

export type Json<Name extends keyof typeof NAMED_SHAPES> = z.output<(typeof NAMED_SHAPES)[Name]>;
