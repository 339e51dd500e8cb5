// One process's view of the records, without the rest of a configuration.
import assert from 'node:assert/strict';
import { Masking } from '../../../src/common/masking.js';
import { Metrics } from '../../../src/common/metrics.js';
import { Services } from '../../../src/compile/services.js';
import type { Build } from '../../../src/config/build.js';
import { formatFinding } from '../../../src/config/findings.js';
import { Reading } from '../../../src/config/reading.js';
import { Setting } from '../../../src/config/setting.js';
import { Context } from '../../../src/core/context.js';
import type { Log } from '../../../src/core/environment.js';
import { compileAudit } from '../../../src/observers/audit/index.js';
import { compileKeyDirectory } from '../../../src/stores/api-keys/index.js';
import type { KeyManager } from '../../../src/stores/api-keys/manager.js';
import { keyManagers } from '../../../src/stores/api-keys/managers.js';
import { keySourcesOf } from '../../../src/stores/api-keys/sources.js';
import { compileCounters } from '../../../src/stores/counters/index.js';
import { compileRecords, type Records, type Revocable } from '../../../src/stores/records/index.js';
import { type RevocationRequest, revoke } from '../../../src/stores/records/revoke.js';
import { onCleanup } from '../../support/cleanup.js';
import { tempFolder } from '../../support/folder.js';

export const START = Date.parse('2027-01-04T12:00:00Z');
export const OPERATOR = { subject: 'olga@example.com', address: '192.0.2.9' };

export interface ReplicaOptions {
  url?: string;
  name?: string;
  maxStale?: string;
  audit?: object;
  /** For the authenticator `partners`. Without it, its keys are stored. */
  keyFile?: string;
  serving?: boolean;
  /** A URL, for `counters`. */
  redis?: string;
  /** False leaves polling and sweeping off, so that the test says when the feed is read. */
  start?: boolean;
}

const AUTHENTICATORS = new Map(
  Object.entries({ users: 'jwt', staff: 'jwt', partners: 'apiKey', mesh: 'mtls' }).map(([name, type]) => [
    name,
    { type },
  ]),
);
const REQUEST = { method: 'GET', host: 'shop', path: '/', scheme: 'https', headers: new Map(), address: '' };
const CLIENT = { ip: '192.0.2.1', bucket: '192.0.2.1', proxied: false, scheme: 'https' } as const;

/** Throws the configuration's mistakes. */
export async function replica(options: ReplicaOptions) {
  const { url, name = 'shop', maxStale, keyFile, serving = true, start = false } = options;
  const time = { now: START };
  const clock = () => time.now;
  const logged: { message: string; fields: Record<string, unknown> }[] = [];
  const note: Log['info'] = (fields, message) => void logged.push({ message, fields });
  const log = { debug: note, info: note, warn: note, error: note };
  const emitted: { name: string; attributes: Record<string, unknown> }[] = [];
  const metrics = new Metrics();
  const services = new Services(log);
  onCleanup(() => services.close());
  const build: Build = {
    ...{ name, serving, clock, log, metrics },
    keep: services.keep.bind(services),
    emitEvent: (name, _time, attributes) => void emitted.push({ name, attributes }),
  };

  const authenticators = {
    partners: { type: 'apiKey', file: keyFile },
    ...(url && { staff: { type: 'apiKey' } }),
  };
  const counting = options.redis && { url: options.redis, timeout: '20s' };
  const config = {
    counters: counting,
    records: url && { url, maxStale },
    audit: options.audit,
    authenticators,
  };
  const reading = new Reading();
  const layer = (await reading.parse('postern.yaml', JSON.stringify(config))) ?? assert.fail();
  const root = new Setting([layer], layer, reading);
  const counters = await compileCounters(root.at('counters'), build);
  await counters.scripts?.start();
  const records = (await compileRecords(root.at('records'), build, counters)) as Records;
  const audit = compileAudit(root.at('audit'), { build, records, masking: new Masking(['ssn']) });
  const directory = await compileKeyDirectory('partners', root.at('authenticators').at('partners'), {
    build,
    records,
  });
  const findings = (await reading.findings.list()).map(formatFinding);
  if (findings.some((finding) => finding.includes(': error: '))) throw new Error(findings.join('\n'));
  const parts = { records, trail: audit, clock };
  const managers = keyManagers(keySourcesOf(root.at('authenticators'), url !== undefined), parts);
  if (start) await services.start();

  function verify(key: string, mayLookUp = true, rehearsal = false) {
    const context = new Context(REQUEST, CLIENT, time.now, { rehearsal });
    context.mayLookUp = mayLookUp;
    return (directory ?? assert.fail()).verify(key, context);
  }

  return {
    ...{ time, counters, records, audit, logged, emitted, metrics, findings, verify },
    keys: managers.get('partners') as KeyManager,
    staffKeys: managers.get('staff') as KeyManager,
    queries: () => records.store.queries(),
    sync: () => records.feed.sync(),
    close: () => services.close(),
    /** The key's subject, or else the denial's code. */
    async outcome(key: string, mayLookUp = true) {
      const answer = await verify(key, mayLookUp);
      return 'code' in answer ? answer.code : answer.subject;
    },
    revoke: (request: RevocationRequest) =>
      revoke(request, OPERATOR, { ...parts, authenticators: AUTHENTICATORS }),
    /** The denial's code for a token, if any. */
    check: (token: Partial<Revocable>) =>
      records.revocations.check({
        ...{ authenticator: 'users', subject: 'u1', tokenId: undefined, issuedAt: START - 1 },
        ...token,
      })?.code,
  };
}

export type Replica = Awaited<ReturnType<typeof replica>>;

export const sqliteUrl = (): string => `sqlite:${tempFolder().path('postern.db')}`;
