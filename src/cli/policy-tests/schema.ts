// The format of a test file.
import * as z from 'zod';
import { normalizeAddress } from '../../common/addresses.js';
import { parseInstant } from '../../common/instants.js';
import { headerName, headerValue, integer, name, parsedText, text } from '../../config/schemas.js';
import { DENIALS, type DenialCode } from '../../core/denial.js';

export const CODES = Object.keys(DENIALS) as [DenialCode, ...DenialCode[]];

const anything = z.unknown().optional();
const map = z.record(z.string(), z.unknown());

const connectionShape = {
  ip: parsedText(normalizeAddress, 'must be an IPv4 or IPv6 address').optional(),
  peer: text.optional(),
  headers: z.record(headerName, headerValue).optional(),
};

const mcpCallSchema = z
  .strictObject({
    tool: text.optional(),
    prompt: text.optional(),
    resource: text.optional(),
    arguments: map.optional(),
  })
  .refine(
    ({ tool, prompt, resource }) => [tool, prompt, resource].filter(Boolean).length < 2,
    'must have only one of `tool`, `prompt` and `resource`',
  );

const question = z
  .string()
  .regex(/^\S+:.+ \S+ \S+:.+$/, 'must be a question such as "user:ann viewer document:7"');

/** One answer to every question, or the questions that get a yes. */
const answers = z.union([z.boolean(), z.literal('unavailable'), z.array(question)]);

const requestOptionsSchema = z.strictObject({
  ...connectionShape,
  time: parsedText(parseInstant, 'must be a time such as 2027-03-29T07:30:00Z, or a date').optional(),
  body: anything,
  mcp: mcpCallSchema.optional(),
  resource: map.nullable().optional(),
  answers: z.record(name, answers).optional(),
});

/** All of a request but its method, URL and caller. */
export type RequestOptions = z.output<typeof requestOptionsSchema>;

export const identitySchema = z.strictObject({
  ...connectionShape,
  authenticator: name.optional(),
  claims: map.optional(),
  from: z.enum(['bearer', 'header', 'cookie', 'query']).optional(),
});

const expectedHeaders = z.record(headerName, z.string().nullable()).optional();

export const expectationSchema = z.strictObject({
  allowed: z.boolean().optional(),
  status: integer(200, 599).optional(),
  code: z.enum(CODES).optional(),
  route: text.optional(),
  shadow: z.enum(CODES).nullable().optional(),
  upstreamHeaders: expectedHeaders,
  responseHeaders: expectedHeaders,
});

export type Expectation = z.output<typeof expectationSchema>;

export const caseSchema = requestOptionsSchema.extend({
  name: text.optional(),
  request: anything,
  identity: anything,
  expect: anything,
});

const params = z.record(z.string(), z.union([text, z.number()])).optional();

export const matrixRequestSchema = requestOptionsSchema.extend({ request: anything, params });

export const matrixSchema = z.strictObject({
  identities: anything,
  params,
  requests: map.optional(),
  allow: map,
});

export const fileSchema = z.strictObject({
  version: parsedText((written) => (written === '1' ? 1 : undefined), 'must be 1, the only version so far'),
  defaults: requestOptionsSchema.optional(),
  identities: map.optional(),
  cases: z.array(z.unknown()).optional(),
  matrix: anything,
});
