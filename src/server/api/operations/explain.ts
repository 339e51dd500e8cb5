import * as z from 'zod';
import type { Context } from '../../../core/context.js';
import { decide } from '../../../core/decide.js';
import type { Denial } from '../../../core/denial.js';
import type { ExplanationStep } from '../../../core/explanation.js';
import { localReport } from '../../../core/report.js';
import { requestFromUrl } from '../../../core/request-from-url.js';
import type { Authentication, Snapshot } from '../../../core/snapshot.js';
import { operation } from '../operation.js';
import { identityOf, statedIdentity } from '../parameters.js';
import * as shapes from '../shapes.js';
import { checkAuthenticatorName, requestShape, statedClient } from '../stated-request.js';

type Stated = z.output<typeof statedIdentity>;

function assume(stated: Stated, { names }: Authentication, context: Context): Denial | undefined {
  const identity = identityOf(stated, names[0] ?? '');
  const { authenticator: name, subject, roles, scopes } = identity;
  if (!names.includes(name) || name === 'anonymous') {
    const reason = `the route takes no credential of ${name}; its authenticators are ${names.join(', ')}`;
    context.explain?.({ stage: 'authenticate', outcome: 'fail', text: reason });
    return { code: 'missing_credentials', reason };
  }
  context.identity = identity;
  const text = 'the caller is assumed; no credential or revocation was checked';
  context.explain?.({
    stage: 'authenticate',
    outcome: 'pass',
    name,
    text,
    values: { subject, roles, scopes },
  });
  return undefined;
}

/** An operator seldom has the caller's credential, and should not need it. */
function assuming(stated: Stated, snapshot: Snapshot): Snapshot {
  return {
    ...snapshot,
    findRoute(context) {
      const route = snapshot.findRoute(context);
      if ('code' in route || !route.authentication) return route;
      const { authentication } = route;
      const authenticate = (): Denial | undefined => assume(stated, authentication, context);
      return { ...route, authentication: { ...authentication, authenticate } };
    },
  };
}

export const explainOperation = operation({
  name: 'explain',
  method: 'POST',
  path: '/v1/explain',
  scope: 'postern:explain',
  summary: 'Decide a request stage by stage, without counting it against any limit',
  body: z.strictObject({
    ...requestShape,
    body: z.string().optional().describe('The request body.'),
    identity: statedIdentity
      .optional()
      .describe(
        'A caller to assume, instead of checking a credential. It has the same fields as in `/v1/authorize`.',
      ),
  }),
  response: shapes.explanation,
  async run({ configuration, actor, body: { url, identity, address = '', ...details } }) {
    checkAuthenticatorName(identity?.authenticator, configuration);
    const steps: ExplanationStep[] = [];
    const snapshot: Snapshot = {
      ...configuration,
      identifyClient: (request) => statedClient(request, configuration),
    };
    const decision = await decide(
      identity ? assuming(identity, snapshot) : snapshot,
      requestFromUrl(url, { ...details, address }),
      { rehearsal: true, explain: (step) => steps.push(step) },
    );
    // An explanation can show a resource's attributes, and whether a credential is valid.
    configuration.audit.record({
      type: 'data_access',
      actor,
      details: `explained ${details.method} ${decision.path}`,
      route: decision.route,
      metadata: {
        action: 'explain',
        subject: decision.identity?.subject,
        outcome: decision.code ?? 'allowed',
      },
    });
    return localReport(decision, steps);
  },
});
