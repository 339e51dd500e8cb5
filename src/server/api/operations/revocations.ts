import * as z from 'zod';
import type { Page } from '../../../stores/records/paging.js';
import type { Revocation } from '../../../stores/records/revocation-list.js';
import { listRevocations, type RevokeParts, revoke } from '../../../stores/records/revoke.js';
import { byTimeAndId, listAcross } from '../across-services.js';
import { type Call, operation } from '../operation.js';
import { duration, pageShape, text } from '../parameters.js';
import { configured, Problem } from '../problems.js';
import { type ManagedService, ownService } from '../service.js';
import * as shapes from '../shapes.js';

/** `reached` are the services that the revocation is for. An issuer that none of them names is likely misspelt. */
async function authenticatorsOf(
  service: ManagedService,
  named: string | undefined,
  reached: readonly ManagedService[],
): Promise<RevokeParts['authenticators']> {
  const issuers = reached.flatMap(({ summary }) => summary?.issuers ?? []);
  const known = new Map((await service.authenticators()).map(({ name, type }) => [name, { type, issuers }]));
  if (service.summary) return known;
  // Without a description only the stored keys are known. The service may well take tokens too.
  if (named === undefined || known.has(named)) return known.set('', { type: 'jwt', issuers });
  throw new Problem(
    'invalid_request',
    `no replica of ${service.name} has described its authenticators, so leave \`authenticator\` out`,
  );
}

/** A sidecar's operators have rights in its service alone, whatever their scopes. */
function checkMayRevokeInAll({ isConsole, rights }: Call): void {
  if (!isConsole)
    throw new Problem('forbidden', 'only `postern console` and `postern revoke` can revoke in all services');
  if (!rights.everywhere.includes('postern:revocations.write'))
    throw new Problem('forbidden', 'this needs the scope postern:revocations.write in all services');
}

export const revocationOperations = [
  operation({
    name: 'listRevocations',
    method: 'GET',
    path: '/v1/revocations',
    scope: 'postern:revocations.read',
    perService: true,
    summary: 'List revocations',
    query: z.strictObject({
      kind: z.enum(['token', 'subject']).optional(),
      value: text.optional().describe("The token's id, or the subject."),
      authenticator: text.optional().describe('Only revocations for this authenticator.'),
      ...pageShape,
    }),
    response: shapes.pageOf(shapes.revocation),
    async run({ services, query: { kind, value, authenticator, ...page } }) {
      // Each service has a copy of a revocation for all services, with the same id.
      const seen = new Set<string>();
      const list = async ({ records }: ManagedService): Promise<Page<Revocation>> => {
        const { items, next } = await listRevocations(
          configured(records, 'records'),
          { kind, value, authenticator },
          page,
        );
        const unseen = items.filter(({ id }) => !seen.has(id));
        for (const { id } of unseen) seen.add(id);
        return { items: unseen, next };
      };
      return listAcross(await services(), page, list, byTimeAndId);
    },
  }),
  operation({
    name: 'createRevocation',
    method: 'POST',
    path: '/v1/revocations',
    scope: 'postern:revocations.write',
    perService: true,
    summary: 'Revoke a token, or all keys and tokens that a subject has received until now',
    body: z.strictObject({
      jti: text
        .optional()
        .describe("The token's id. Send exactly one of `jti`, `subject`, `event` and `alert`."),
      subject: text.optional().describe('The subject, exactly as its credentials spell it.'),
      event: text.optional().describe("An event's id, to revoke its subject. The subject stays masked."),
      alert: text.optional().describe("An alert's id, to revoke its subject."),
      issuer: text.optional().describe('Revokes only tokens with this `iss`, and no API keys.'),
      allServices: z
        .boolean()
        .default(false)
        .describe(
          'Revokes in every service, including future ones. It needs `postern console`, and the scope in all services.',
        ),
      authenticator: text.optional().describe('Revokes only credentials of this authenticator.'),
      expiresIn: duration
        .optional()
        .describe('With `jti`, the longest time for which the token can still be valid.'),
      reason: text.optional().describe('A note for the audit trail.'),
    }),
    status: 201,
    response: shapes.revocation.extend({
      warnings: z.array(z.string()).describe('Reasons why the revocation may not work as intended.'),
    }),
    async run(call) {
      const { configuration, actor } = call;
      const { jti: tokenId, event: eventId, alert: alertId, expiresIn: expiresInMs, ...rest } = call.body;
      if (rest.allServices) checkMayRevokeInAll(call);
      // The audit event goes to the service whose event or alert it is, or else to the console's own trail.
      const needsNoService = rest.allServices && (eventId ?? alertId) === undefined;
      const target = needsNoService ? ownService(configuration) : await call.service();
      const { name, records, audit } = target;
      const revocation = await revoke({ ...rest, tokenId, eventId, alertId, expiresInMs }, actor, {
        records: configured(records, 'records'),
        trail: audit,
        clock: configuration.clock,
        authenticators: await authenticatorsOf(target, rest.authenticator, await call.services()),
      });
      return { ...revocation, service: name };
    },
  }),
];
