import * as z from 'zod';
import { noneNamed } from '../../../common/suggest.js';
import { type KeyInfo, type KeyManager, noSuchKey } from '../../../stores/api-keys/manager.js';
import { keyRequestSchema, keyUpdateSchema } from '../../../stores/api-keys/requests.js';
import { mergePages, type Page, type Place } from '../../../stores/records/paging.js';
import { type InService, listAcross } from '../across-services.js';
import { checkDelegation } from '../delegation.js';
import { keyWarnings } from '../key-warnings.js';
import { type Call, operation } from '../operation.js';
import { duration, pageShape, text } from '../parameters.js';
import { Problem } from '../problems.js';
import type { ManagedService } from '../service.js';
import * as shapes from '../shapes.js';

const authenticator = text
  .optional()
  .describe('The `apiKey` authenticator. It is needed only if there are several.');
const warnings = z.array(z.string()).describe('Reasons why the key may not work as intended.');
const keySelector = z.strictObject({ authenticator });

/** The one that is named, or else all. */
async function managersOf(service: ManagedService, named: string | undefined): Promise<KeyManager[]> {
  const all = await service.keyManagers();
  if (all.size === 0) {
    const hasFiles = service.summary?.authenticators.some(({ keys }) => keys === 'file');
    const detail = hasFiles
      ? 'keeps its keys in a file, which only its replicas can reach'
      : 'has no authenticator of `type: apiKey`';
    throw new Problem('not_configured', `the service ${service.name} ${detail}`);
  }
  if (named === undefined) return [...all.values()];
  const manager = all.get(named);
  if (manager) return [manager];
  throw new Problem('invalid_request', noneNamed('apiKey authenticator', named, all.keys()));
}

function ambiguity(choices: readonly { readonly authenticator: string }[]): Problem {
  const names = choices.map((choice) => choice.authenticator).join(', ');
  return new Problem('invalid_request', `say which \`authenticator\` is meant: ${names}`);
}

interface FoundKey {
  readonly key: InService<KeyInfo>;
  readonly manager: KeyManager;
  readonly service: ManagedService;
}

async function findKey(call: Call<z.output<typeof keySelector>>): Promise<FoundKey> {
  const service = await call.service();
  const found = [];
  for (const manager of await managersOf(service, call.query.authenticator)) {
    const key = await manager.find(call.id);
    if (key) found.push({ key: { ...key, service: service.name }, manager, service });
  }
  if (found.length > 1) throw ambiguity(found.map(({ key }) => key));
  if (!found[0]) throw noSuchKey(call.id);
  return found[0];
}

const placeOfKey = ({ created = 0, id }: KeyInfo): Place => ({ time: created, id });

export const keyOperations = [
  operation({
    name: 'listKeys',
    method: 'GET',
    path: '/v1/keys',
    scope: 'postern:keys.read',
    perService: true,
    summary: 'List API keys',
    query: z.strictObject({
      authenticator: text.optional().describe('Only keys of this authenticator.'),
      subject: text.optional().describe('Only keys of this subject.'),
      ...pageShape,
    }),
    response: shapes.pageOf(shapes.key),
    async run({ services, query }) {
      const { authenticator: named, subject } = query;
      const all = await services();
      const list = async (service: ManagedService): Promise<Page<KeyInfo>> => {
        // Among several services, one without such keys is no fault.
        const managers =
          all.length === 1
            ? await managersOf(service, named)
            : [...(await service.keyManagers()).values()].filter(
                (each) => each.authenticator === (named ?? each.authenticator),
              );
        return mergePages(
          await Promise.all(managers.map((each) => each.list({ subject }, query))),
          query,
          placeOfKey,
        );
      };
      return listAcross(all, query, list, placeOfKey);
    },
  }),
  operation({
    name: 'createKey',
    method: 'POST',
    path: '/v1/keys',
    scope: 'postern:keys.write',
    perService: true,
    summary: 'Create an API key, with no more rights on this API than the caller has',
    body: keyRequestSchema.omit({ expiresInMs: true }).extend({
      authenticator,
      expiresIn: duration
        .optional()
        .describe('How long the key works, such as `90d`. By default, it never expires.'),
    }),
    status: 201,
    response: shapes.issuedKey.extend({ warnings }),
    async run(call) {
      const { authenticator: named, expiresIn, ...grant } = call.body;
      const service = await call.service();
      const managers = await managersOf(service, named);
      const [manager] = managers;
      if (!manager || managers.length > 1) throw ambiguity(managers);
      const warnings = keyWarnings(grant, manager.authenticator, service.summary?.api?.authenticators ?? []);
      checkDelegation(grant, manager.authenticator, service, call);
      return {
        ...(await manager.create({ ...grant, expiresInMs: expiresIn }, call.actor)),
        service: service.name,
        warnings,
      };
    },
  }),
  operation({
    name: 'getKey',
    method: 'GET',
    path: '/v1/keys/{id}',
    scope: 'postern:keys.read',
    perService: true,
    summary: 'Show an API key, without its secret',
    query: keySelector,
    response: shapes.key,
    run: async (call) => (await findKey(call)).key,
  }),
  operation({
    name: 'updateKey',
    method: 'PATCH',
    path: '/v1/keys/{id}',
    scope: 'postern:keys.write',
    perService: true,
    summary: 'Change an API key. An absent field is kept, and `null` removes a value or a claim',
    query: keySelector,
    body: keyUpdateSchema
      .omit({ expiresInMs: true })
      .extend({
        expiresIn: duration.nullable().optional().describe('How long the key works from now, such as `90d`.'),
      })
      .describe('Lists are replaced as a whole, and claims one by one.'),
    response: shapes.key.extend({ warnings }),
    async run(call) {
      const { manager, service } = await findKey(call);
      const { expiresIn: expiresInMs, ...update } = call.body;
      const warnings = keyWarnings(update, manager.authenticator, service.summary?.api?.authenticators ?? []);
      const key = await manager.update(call.id, { ...update, expiresInMs }, call.actor, (grant) =>
        checkDelegation(grant, manager.authenticator, service, call),
      );
      return { ...key, service: service.name, warnings: [...warnings, ...key.warnings] };
    },
  }),
  operation({
    name: 'rotateKey',
    method: 'POST',
    path: '/v1/keys/{id}/rotate',
    scope: 'postern:keys.write',
    perService: true,
    summary: 'Replace an API key by one with the same rights',
    query: keySelector,
    body: z.strictObject({
      overlap: duration.optional().describe('How long the old key still works. The default is `1d`.'),
      expiresIn: duration
        .optional()
        .describe("How long the new key works. The default is the old key's lifetime."),
    }),
    status: 201,
    response: shapes.issuedKey,
    async run(call) {
      const { key, manager, service } = await findKey(call);
      checkDelegation(key, manager.authenticator, service, call);
      const { overlap: overlapMs, expiresIn: expiresInMs } = call.body;
      const { issued } = await manager.rotate(key.id, { overlapMs, expiresInMs }, call.actor);
      return { ...issued, service: service.name };
    },
  }),
  operation({
    name: 'revokeKey',
    method: 'POST',
    path: '/v1/keys/{id}/revoke',
    scope: 'postern:keys.write',
    perService: true,
    summary: 'Revoke an API key',
    query: keySelector,
    response: shapes.key,
    async run(call) {
      const { manager, service } = await findKey(call);
      return { ...(await manager.revoke(call.id, call.actor)), service: service.name };
    },
  }),
];
