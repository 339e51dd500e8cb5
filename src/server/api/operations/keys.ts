import * as z from 'zod';
import { noneNamed } from '../../../common/suggest.js';
import type { Compiled } from '../../../compile/compile.js';
import { type KeyInfo, type KeyManager, noSuchKey } from '../../../stores/api-keys/manager.js';
import { keyManagers } from '../../../stores/api-keys/managers.js';
import { keyRequestSchema } from '../../../stores/api-keys/requests.js';
import { type Page, type PageRequest, pageOfList } from '../../../stores/records/paging.js';
import { checkDelegation } from '../delegation.js';
import { keyWarnings } from '../grants.js';
import { type Call, operation } from '../operation.js';
import { duration, pageShape, text } from '../parameters.js';
import { Problem } from '../problems.js';
import * as shapes from '../shapes.js';

const authenticator = text
  .optional()
  .describe('Needed only where several `apiKey` authenticators could be meant.');
const warnings = z.array(z.string()).describe('Rights that the key seems to have, and does not.');
const whose = z.strictObject({ authenticator });

/** Kept, since each remembers its parsed file. */
const managersByConfiguration = new WeakMap<Compiled, ReadonlyMap<string, KeyManager>>();

/** The one that is named, or else all. */
function managersOf(configuration: Compiled, named: string | undefined): KeyManager[] {
  const { keySources, records, audit: trail, clock } = configuration;
  const all =
    managersByConfiguration.get(configuration) ?? keyManagers(keySources, { records, trail, clock });
  managersByConfiguration.set(configuration, all);
  if (all.size === 0)
    throw new Problem('not_configured', "postern's configuration has no authenticator of `type: apiKey`");
  if (named === undefined) return [...all.values()];
  const manager = all.get(named);
  if (manager) return [manager];
  throw new Problem('invalid_request', noneNamed('apiKey authenticator', named, all.keys()));
}

function ambiguity(choices: readonly { readonly authenticator: string }[]): Problem {
  const names = choices.map((choice) => choice.authenticator).join(', ');
  return new Problem('invalid_request', `say which \`authenticator\` is meant: ${names}`);
}

async function findKey(call: Call<z.output<typeof whose>>): Promise<{ key: KeyInfo; manager: KeyManager }> {
  const found = [];
  for (const manager of managersOf(call.configuration, call.query.authenticator)) {
    const key = await manager.find(call.id);
    if (key) found.push({ key, manager });
  }
  if (found.length > 1) throw ambiguity(found.map(({ key }) => key));
  if (!found[0]) throw noSuchKey(call.id);
  return found[0];
}

/** Every authenticator's keys are in the same order, so one cursor serves them all. */
function merged(pages: readonly Page<KeyInfo>[], { limit, order }: PageRequest): Page<KeyInfo> {
  const keys = pages.flatMap(({ items }) => items);
  const hasMore = pages.some(({ next }) => next !== undefined);
  return pageOfList(keys, { limit, order }, ({ created = 0, id }) => ({ time: created, id }), hasMore);
}

export const keyOperations = [
  operation({
    name: 'listKeys',
    method: 'GET',
    path: '/v1/keys',
    scope: 'postern:keys.read',
    summary: 'List API keys',
    query: z.strictObject({ authenticator: text.optional(), subject: text.optional(), ...pageShape }),
    response: shapes.pageOf(shapes.key),
    async run({ configuration, query }) {
      const managers = managersOf(configuration, query.authenticator);
      return merged(
        await Promise.all(managers.map((each) => each.list({ subject: query.subject }, query))),
        query,
      );
    },
  }),
  operation({
    name: 'createKey',
    method: 'POST',
    path: '/v1/keys',
    scope: 'postern:keys.write',
    summary: 'Create an API key, with no more rights on this API than the caller has',
    body: keyRequestSchema.omit({ expiresInMs: true }).extend({
      authenticator,
      expiresIn: duration.optional().describe('Such as `90d`. The default is never.'),
    }),
    status: 201,
    response: shapes.issuedKey.extend({ warnings }),
    async run(call) {
      const { authenticator: named, expiresIn, ...grant } = call.body;
      const managers = managersOf(call.configuration, named);
      const [manager] = managers;
      if (!manager || managers.length > 1) throw ambiguity(managers);
      const warnings = keyWarnings(grant, manager.authenticator, call.api.authentication.names);
      checkDelegation(grant, manager.authenticator, call);
      return { ...(await manager.create({ ...grant, expiresInMs: expiresIn }, call.actor)), warnings };
    },
  }),
  operation({
    name: 'getKey',
    method: 'GET',
    path: '/v1/keys/{id}',
    scope: 'postern:keys.read',
    summary: 'Show an API key, without its secret',
    query: whose,
    response: shapes.key,
    run: async (call) => (await findKey(call)).key,
  }),
  operation({
    name: 'rotateKey',
    method: 'POST',
    path: '/v1/keys/{id}/rotate',
    scope: 'postern:keys.write',
    summary: 'Replace an API key by one with the same rights',
    query: whose,
    body: z.strictObject({
      overlap: duration.optional().describe('How long the old key works on. The default is `1d`.'),
      expiresIn: duration.optional().describe("The default is the old key's lifetime."),
    }),
    status: 201,
    response: shapes.issuedKey,
    async run(call) {
      const { key, manager } = await findKey(call);
      checkDelegation(key, manager.authenticator, call);
      const { overlap: overlapMs, expiresIn: expiresInMs } = call.body;
      return (await manager.rotate(key.id, { overlapMs, expiresInMs }, call.actor)).issued;
    },
  }),
  operation({
    name: 'revokeKey',
    method: 'POST',
    path: '/v1/keys/{id}/revoke',
    scope: 'postern:keys.write',
    summary: 'Revoke an API key',
    query: whose,
    response: shapes.key,
    run: async (call) => (await findKey(call)).manager.revoke(call.id, call.actor),
  }),
];
