import { describe, expect, it } from 'vitest';
import { Masking } from '../../../src/common/masking.js';
import type { Decision } from '../../../src/core/decision.js';
import { silentLog } from '../../../src/core/environment.js';
import { eventTypeOf, occurrenceOf } from '../../../src/observers/audit/decisions.js';
import { CSV_HEADER, eventCsv } from '../../../src/observers/audit/formats.js';
import { EventWriter, MAX_BUFFERED_EVENTS } from '../../../src/observers/audit/writer.js';
import type { AuditEvent } from '../../../src/stores/records/event.js';
import { type Replica, replica, START, sqliteUrl } from '../../stores/records/replica.js';
import { eventually } from '../../support/eventually.js';
import { tempFolder } from '../../support/folder.js';

const alice = { authenticator: 'users', subject: 'alice@example.com', roles: [], scopes: [], claims: {} };

function decision(more: object = {}, userAgent = 'curl'): Decision {
  const headers = new Map(Object.entries({ 'user-agent': userAgent, authorization: 'Bearer SECRET' }));
  return {
    ...{ id: 'd1', time: START, allowed: true, status: 200, host: 'shop', path: '/orders', route: 'orders' },
    ...{ request: { method: 'GET', path: '/orders?key=SECRET', headers }, client: { ip: '192.0.2.1' } },
    ...{ identity: alice, ...more },
  } as unknown as Decision;
}

const forbidden = { allowed: false, status: 403, code: 'forbidden', reason: 'needs Admin' };

async function stored({ audit }: Replica): Promise<AuditEvent[]> {
  await audit.flush();
  return (await audit.events({}, { order: 'oldest' })).items;
}

describe('decisions', () => {
  it.each([
    ['invalid_token', 'token_validation_failure'],
    ['expired_token', 'token_validation_failure'],
    ['revoked', 'token_validation_failure'],
    ['invalid_api_key', 'authentication_failure'],
    ['missing_credentials', 'authentication_failure'],
    ['no_route', 'authorization_failure'],
    ['ambiguous_path', 'authorization_failure'],
    ['rate_limited', 'rate_limit_exceeded'],
    [undefined, undefined],
  ])('refused as %s are the event %s, whatever status `deny` gave them', (code, type) => {
    expect(eventTypeOf(decision({ ...forbidden, status: 302, code }))).toBe(type);
  });

  it('are stored and exported masked, without credentials; allowed ones are only counted', async () => {
    const one = await replica({ url: sqliteUrl() });
    one.audit.observe?.(decision(), undefined);
    one.audit.observe?.(
      decision({ ...forbidden, path: '/cards/4111111111111111' }, 'bot (bob@example.com)'),
      't1',
    );
    const events = await stored(one);
    expect(events).toMatchObject([
      {
        ...{ type: 'authorization_failure', time: START, subject: 'al***@example.com', address: '192.0.2.1' },
        ...{ userAgent: 'bot (bo***@example.com)', details: 'needs Admin', decisionId: 'd1', traceId: 't1' },
        metadata: { method: 'GET', path: '/cards/****-****-****-1111', status: 403 },
      },
    ]);
    expect(one.emitted).toMatchObject([
      { name: 'postern.authorization_failure', attributes: { id: events[0]?.id } },
    ]);
    expect(JSON.stringify([events, one.emitted])).not.toMatch(/SECRET|alice@|bob@|411111/);
    const { steps } = await one.audit.traffic({ since: START, until: START + 1 });
    expect(steps[0]?.counts).toEqual({ authorization_success: 1, authorization_failure: 1 });
  });

  it('that succeed are kept when asked for, with one authentication for each credential', async () => {
    const one = await replica({ url: sqliteUrl(), audit: { store: 'successes' } });
    for (const more of [{}, forbidden, { shadow: forbidden }]) one.audit.observe?.(decision(more), undefined);
    expect(await stored(one)).toMatchObject([
      { type: 'authentication_success' },
      { type: 'authorization_success' },
      { type: 'authorization_success', metadata: { shadow: 'forbidden' } },
    ]);
  });

  it('have room in the buffer for a minute at 500 a second', async () => {
    const { records, audit, metrics } = await replica({ url: sqliteUrl() });
    // Made by hand, so that nothing is written when the test ends.
    const build = { clock: () => START, log: silentLog, metrics, serving: true };
    const writer = new EventWriter(records, build, new Masking());
    await records.store.close();
    const refusal = decision({ ...forbidden, reason: 'r'.repeat(250) }, 'u'.repeat(150));
    const event = audit.prepare(occurrenceOf('authorization_failure', refusal, undefined, new Masking()));
    while (writer.hasRoom(false)) writer.add(event);
    expect(writer.buffered).toBe(MAX_BUFFERED_EVENTS);
    expect(writer.buffered).toBeGreaterThan(60 * 500);
  });

  it('of commands leave no trace', async () => {
    expect((await replica({ url: sqliteUrl(), serving: false })).audit.observe).toBeUndefined();
  });
});

describe('an event', () => {
  it('is cut to size after masking, and hides the fields in log.mask at any depth', async () => {
    const one = await replica({ url: sqliteUrl() });
    const actor = { userAgent: `${'x'.repeat(240)} 4111111111111111 ${'y'.repeat(60_000)}` };
    one.audit.record({ type: 'data_access', actor, details: '', metadata: { rows: [{ ssn: '123' }] } });
    one.audit.record({ type: 'data_access', actor: {}, details: '', metadata: { blob: 'z'.repeat(60_000) } });
    const [first, second] = await stored(one);
    expect(first?.userAgent).toHaveLength(256);
    expect(first?.userAgent).not.toContain('41111');
    expect(first?.metadata).toEqual({ rows: [{ ssn: '***' }] });
    expect(JSON.stringify(second?.metadata).length).toBeLessThan(8192);
  });

  it('is written without being asked, and deleted after its retention', async () => {
    const one = await replica({ url: sqliteUrl(), audit: { retention: '5s' }, start: true });
    one.audit.record({ type: 'data_access', actor: {}, details: '' });
    await eventually(async () => expect((await one.audit.events()).items).toHaveLength(1));
    one.time.now += 5001;
    await eventually(async () => expect((await one.audit.events()).items).toEqual([]));
  });

  it('goes to the log if the database is still down at shutdown', async () => {
    const one = await replica({ url: `sqlite:${tempFolder().dir}`, serving: false });
    one.audit.record({ type: 'data_access', actor: alice, details: 'last words' });
    await one.close();
    expect(one.logged.at(-1)).toMatchObject({
      message: 'audit event not stored',
      fields: { event: { details: 'last words', subject: 'al***@example.com' } },
    });
  });
});

describe("a caller's text", () => {
  it.each([
    ['=1+1', "'=1+1"],
    [' @SUM(A1)', "' @SUM(A1)"],
    ['-2', "'-2"],
    ['\tx', '"\'\tx"'],
    ['x;=1+1', '"x;\'=1+1"'],
    ['a,"b"\nc', '"a,""b""\nc"'],
    ['curl/8.5 a-b', 'curl/8.5 a-b'],
  ])('%j stays text in CSV', (userAgent, cell) => {
    const event = {
      id: 'e',
      time: 0,
      type: 'data_access',
      details: 'd',
      metadata: {},
      userAgent,
    } as AuditEvent;
    expect(CSV_HEADER.split(',')[7]).toBe('userAgent');
    expect(eventCsv(event)).toBe(`e,1970-01-01T00:00:00.000Z,data_access,,,,,${cell},,,d,{},,\r\n`);
  });
});

it('`audit.store` may be empty, and a slip in it is named', async () => {
  const one = await replica({ url: sqliteUrl(), audit: { store: [] } });
  one.audit.observe?.(decision(forbidden), undefined);
  expect(await stored(one)).toEqual([]);
  for (const store of ['failure', ['failure']])
    await expect(replica({ url: sqliteUrl(), audit: { store } })).rejects.toThrow('did you mean "failures"?');
});
