import { describe, expect, test } from 'vitest';
import { ConflictError, NotFoundError } from '../../../src/stores/records/errors.js';
import { cableTo } from '../../stores/records/cable.js';
import { eventually } from '../../support/eventually.js';
import { tempFolder } from '../../support/folder.js';
import { startPostgres } from '../../support/postgres.js';
import { startUpstream } from '../../support/upstream.js';
import { GUESSER, OPERATOR, replica, tokenFor } from './replica.js';

const sqlite = () => ({ records: { url: `sqlite:${tempFolder().path('postern.db')}` } });

describe('alerts', () => {
  test("lead to the caller's events, and move only forward, with an event for each step", async () => {
    const pod = await replica({ block: '1m', thresholds: { authorization_failure: 1 } }, sqlite());
    await pod.counted(2, '/admin', { token: tokenFor('mallory@example.com') });
    const [event] = await eventually(async () => {
      const events = await pod.events('suspicious_activity');
      expect(events).toHaveLength(1);
      return events;
    });
    const [block] = await pod.anomalies.listBlocks();
    const [alert] = (await pod.anomalies.listAlerts({ callerKey: block.id })).items;
    expect(alert).toMatchObject({
      status: 'new',
      caller: 'ma***@example.com',
      metadata: { blockId: block.id },
    });
    expect(event).toMatchObject({ subjectHash: alert.metadata.subjectHash, metadata: { alertId: alert.id } });

    const { setAlertStatus, liftBlock } = pod.anomalies;
    for (const status of ['acknowledged', 'acknowledged', 'resolved'] as const)
      await setAlertStatus(alert.id, status, OPERATOR);
    await expect(setAlertStatus(alert.id, 'acknowledged', OPERATOR)).rejects.toThrow(ConflictError);
    await expect(setAlertStatus('none', 'resolved', OPERATOR)).rejects.toThrow(NotFoundError);
    expect(await pod.anomalies.getAlert(alert.id)).toMatchObject({
      status: 'resolved',
      resolvedBy: 'ol***@example.com',
    });
    await liftBlock(block.id, OPERATOR);
    const changes = (await pod.events('configuration_change')).map(
      ({ subject, metadata }) => `${metadata.action} ${subject}`,
    );
    expect(changes.sort()).toEqual(
      ['alert.acknowledge', 'alert.resolve', 'block.lift'].map((action) => `${action} ol***@example.com`),
    );
  });

  test('are not raised again by a process that has forgotten its counts', async () => {
    const shared = sqlite();
    const before = await replica({}, shared);
    await before.counted(6, '/', GUESSER);
    await eventually(async () => expect((await before.anomalies.listAlerts()).items).toHaveLength(1));
    const after = await replica({}, shared);
    await after.counted(6, '/', GUESSER);
    expect(after.raised()).toEqual([]);
    expect(await after.events('suspicious_activity')).toHaveLength(1);
  });

  test('are sent while the database is down, and stored once it is back', async () => {
    const [hook, postgres] = await Promise.all([startUpstream(), startPostgres()]);
    const cable = await cableTo(await postgres.newDatabase());
    const pod = await replica({ webhook: { url: hook.url } }, { records: { url: cable.url } });
    cable.cut();
    await pod.send(21, '/nowhere');
    await eventually(() => expect(hook.requests).toHaveLength(1));
    cable.state = 'up';
    await eventually(async () => expect((await pod.anomalies.listAlerts()).items).toHaveLength(1));
    expect(await pod.events('suspicious_activity')).toHaveLength(1);
    expect(pod.raised()).toHaveLength(1);
  });

  test('cannot be listed without a database', async () => {
    await expect((await replica({})).anomalies.listAlerts()).rejects.toThrow('`records`');
  });
});

test('log.mask hides the subject and address in events, alerts, blocks and webhooks', async () => {
  const receiver = await startUpstream();
  const anomalies = { block: '1m', thresholds: { authorization_failure: 1 }, webhook: { url: receiver.url } };
  const pod = await replica(anomalies, { ...sqlite(), log: { mask: ['subject', 'ip', 'user-agent'] } });
  const sent = { address: '203.0.113.9', headers: { 'user-agent': 'telltale' } };
  await pod.counted(2, '/admin', { ...sent, token: tokenFor('mallory') });
  await pod.counted(2, '/nowhere', sent);
  await eventually(() => expect(receiver.requests).toHaveLength(2));

  const { audit } = pod.postern.configuration;
  await audit.flush();
  const outputs = [
    (await audit.events()).items,
    (await pod.anomalies.listAlerts()).items,
    await pod.anomalies.listBlocks(),
    receiver.requests.map(({ body }) => body.toString()),
  ];
  expect(outputs.map(({ length }) => length)).toEqual([6, 2, 2, 2]);
  expect(JSON.stringify(outputs)).not.toMatch(/mallory|203\.0\.113|telltale/);
  expect((await audit.events({ subject: 'mallory' })).items).toHaveLength(3);
});
