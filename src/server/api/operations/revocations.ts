import * as z from 'zod';
import { listRevocations, type RevokeParts, revoke } from '../../../stores/records/revoke.js';
import { byTimeAndId, listAcross } from '../across-services.js';
import { operation } from '../operation.js';
import { duration, pageShape, text } from '../parameters.js';
import { configured } from '../problems.js';
import type { ManagedService } from '../service.js';
import * as shapes from '../shapes.js';

async function authenticatorsOf({
  summary,
  authenticators,
}: ManagedService): Promise<RevokeParts['authenticators']> {
  // Of a service without a description only the stored keys are known. It may well take tokens too.
  const unknown = summary ? [] : [{ name: '', type: 'jwt' }];
  return new Map([...(await authenticators()), ...unknown].map((each) => [each.name, each]));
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
      authenticator: text.optional(),
      ...pageShape,
    }),
    response: shapes.pageOf(shapes.revocation),
    async run({ services, query: { kind, value, authenticator, ...page } }) {
      return listAcross(
        await services(),
        page,
        ({ records }) =>
          listRevocations(configured(records, 'records'), { kind, value, authenticator }, page),
        byTimeAndId,
      );
    },
  }),
  operation({
    name: 'createRevocation',
    method: 'POST',
    path: '/v1/revocations',
    scope: 'postern:revocations.write',
    perService: true,
    summary: "Refuse a token, or a subject's keys and tokens issued until now",
    body: z.strictObject({
      jti: text.optional().describe("The token's id. Give this or `subject`."),
      subject: text.optional(),
      authenticator: text.optional().describe('The default is all of them.'),
      expiresIn: duration.optional().describe('With `jti`: the longest that the token can still be valid.'),
      reason: text.optional(),
    }),
    status: 201,
    response: shapes.revocation.extend({
      warnings: z.array(z.string()).describe('Why it may not stop what it was meant to.'),
    }),
    async run({ configuration, service, actor, body: { jti, expiresIn, ...rest } }) {
      const target = await service();
      const { name, records, audit } = target;
      const revocation = await revoke({ ...rest, tokenId: jti, expiresInMs: expiresIn }, actor, {
        records: configured(records, 'records'),
        trail: audit,
        clock: configuration.clock,
        authenticators: await authenticatorsOf(target),
      });
      return { ...revocation, service: name };
    },
  }),
];
