// What the application beside postern asks of it.
import * as z from 'zod';
import { Masking } from '../../../common/masking.js';
import { noneNamed } from '../../../common/suggest.js';
import { quoted } from '../../../common/values.js';
import { Context } from '../../../core/context.js';
import type { ExplanationStep } from '../../../core/explanation.js';
import { requestFromUrl } from '../../../core/request-from-url.js';
import { operation } from '../operation.js';
import { address, identityOf, jsonObject, statedIdentity, text } from '../parameters.js';
import { configured, Problem } from '../problems.js';
import * as shapes from '../shapes.js';
import { checkAuthenticatorName, requestShape, statedClient } from '../stated-request.js';

const MAX_EXTRA_FIELDS = 100;

const issueToken = operation({
  name: 'issueToken',
  method: 'POST',
  path: '/v1/tokens',
  scope: 'postern:token',
  summary: 'Get a service token with which this service calls another',
  body: z.strictObject({ audience: text.describe('One of `signing.audiences`.') }),
  response: z.object({ token: z.string(), expires: shapes.time, expiresIn: z.int().describe('In seconds.') }),
  async run({ configuration, now, body: { audience } }) {
    const signing = configured(configuration.signing, 'signing');
    if (!signing.audiences.includes(audience))
      throw new Problem('forbidden', `the audience ${quoted(audience)} is not among signing.audiences`);
    const { token, expires } = await signing.serviceToken(audience, now);
    return { token, expires, expiresIn: Math.floor((expires - now) / 1000) };
  },
});

const authorize = operation({
  name: 'authorize',
  method: 'POST',
  path: '/v1/authorize',
  scope: 'postern:authorize',
  summary: 'Evaluate a named policy for an identity and a resource',
  body: z.strictObject({
    policy: text.describe('A name from `policies`.'),
    identity: statedIdentity.describe(
      'The caller: `subject`, and optionally `authenticator`, `client`, `roles`, `scopes` and `claims`.',
    ),
    resource: jsonObject.optional().describe('What expressions read as `resource`.'),
    params: z.record(z.string(), z.string()).default({}).describe('What expressions read as `params`.'),
    request: z
      .strictObject({ ...requestShape, url: requestShape.url.default('/') })
      .prefault({})
      .describe('The `method`, `url`, `headers`, `address` and `peer`, for policies that read the request.'),
    explain: z.boolean().default(false).describe('Adds each rule and the values that it saw.'),
  }),
  response: z.object({
    allowed: z
      .boolean()
      .describe('It is also false if the policy cannot be evaluated, or fails in shadow mode.'),
    reason: z.string().optional(),
    decisionId: z.string(),
    explanation: z.array(shapes.step).optional(),
  }),
  async run({ configuration, actor, now, body }) {
    const { policies, audit } = configuration;
    checkAuthenticatorName(body.identity.authenticator, configuration);
    const { url, address = '', ...details } = body.request;
    const request = requestFromUrl(url, { ...details, address });
    const steps: ExplanationStep[] | undefined = body.explain ? [] : undefined;
    const explain = steps && ((step: ExplanationStep): void => void steps.push(step));
    const context = new Context(request, statedClient(request, configuration), now, { explain });
    context.identity = identityOf(body.identity, '');
    context.params = Object.assign(Object.create(null), body.params);
    context.resource = body.resource;

    const result = await policies.evaluate(body.policy, context);
    if (!result) throw new Problem('invalid_body', noneNamed('policy', body.policy, policies.names));
    if (result.unavailable) throw new Problem('unavailable', result.reason ?? '');
    const { decisionId } = context;
    const allowed = result.holds === true;
    if (!allowed) {
      const { subject, authenticator } = body.identity;
      audit.record({
        type: 'authorization_failure',
        actor: { subject, authenticator, address: context.client.ip },
        details: result.reason ?? 'the policy does not pass',
        code: 'forbidden',
        route: 'api:authorize',
        decisionId,
        metadata: { policy: body.policy, reportedBy: actor.subject },
      });
    }
    return { allowed, reason: result.reason, decisionId, explanation: steps };
  },
});

const recordDataAccess = operation({
  name: 'recordDataAccess',
  method: 'POST',
  path: '/v1/events',
  scope: 'postern:events.write',
  summary: 'Record a data_access event',
  body: z.strictObject({
    subject: text.describe('Who accessed the data.'),
    authenticator: text.optional().describe('The authenticator that verified the subject.'),
    action: text.describe('What was done, such as `read` or `export`.'),
    resource: text.describe('What was accessed, such as `customers/42`.'),
    address: address.optional().describe("The client's IP address."),
    userAgent: text.optional().describe("The client's user agent."),
    decisionId: text.optional().describe('The decision that allowed the request.'),
    traceId: text.optional().describe("The request's trace."),
    metadata: jsonObject.optional().describe('Any other data. It is masked, and stored as `metadata.data`.'),
  }),
  status: 202,
  response: z.object({ id: z.string() }),
  run({ configuration, actor, body: { action, resource, decisionId, traceId, metadata, ...accessor } }) {
    const id = configuration.audit.record({
      type: 'data_access',
      actor: accessor,
      details: `${action} ${resource}`,
      decisionId,
      traceId,
      // The subject is the application's word, so the event also says who gave it.
      metadata: { reportedBy: actor.subject, action, resource, data: metadata },
    });
    if (id !== undefined) return { id };
    configured(configuration.records, 'records');
    throw new Problem('unavailable', 'the audit buffer is full, so the event was not recorded');
  },
});

const mask = operation({
  name: 'mask',
  method: 'POST',
  path: '/v1/mask',
  scope: 'postern:mask',
  summary: 'Mask the personal data in a JSON value',
  body: z.strictObject({
    value: z
      .unknown()
      .refine((value) => value !== undefined, 'is required')
      .describe('Any JSON value.'),
    fields: z
      .array(text)
      .max(MAX_EXTRA_FIELDS)
      .default([])
      .describe('Names of fields to hide, in addition to those in `log.mask`.'),
  }),
  response: z.object({ value: z.unknown() }),
  run: ({ configuration, body: { value, fields } }) => ({
    value: new Masking([...(configuration.logSettings.mask ?? []), ...fields]).value(value),
  }),
});

export const applicationOperations = [issueToken, authorize, recordDataAccess, mask];
