import { readFileSync } from 'node:fs';
import { expect, test } from 'vitest';
import { Metrics } from '../../../src/common/metrics.js';
import { silentLog } from '../../../src/core/environment.js';
import { MAX_ATTEMPTS, MAX_UNSENT_WEBHOOKS, Webhook } from '../../../src/observers/anomalies/webhook.js';
import { onCleanup } from '../../support/cleanup.js';
import { eventually } from '../../support/eventually.js';
import { tempFolder } from '../../support/folder.js';
import { inProject } from '../../support/programs.js';
import { type Respond, startUpstream } from '../../support/upstream.js';
import { GUESSER, MINUTE, replica } from './replica.js';

const SECRET = 'a secret that is only for these tests';
const page = readFileSync(inProject('docs/guides/anomalies.md'), 'utf8');

async function sending(respond: Respond, timing: object = {}) {
  const { url, requests } = await startUpstream(respond);
  const metrics = new Metrics();
  const errors: unknown[] = [];
  const log = { ...silentLog, error: (fields: unknown) => errors.push(fields) };
  const webhook = new Webhook(
    { url: `${url}/token-in-path`, secret: SECRET },
    { clock: Date.now, log, metrics },
    { firstPauseMs: 1, longestPauseMs: 2, closeTimeoutMs: 10_000, ...timing },
  );
  onCleanup(() => webhook.close());
  const count = (result: string) => metrics.counter('postern_webhooks_total', '').with(result).value;
  return { webhook, requests, errors, count };
}

const answering =
  (...statuses: number[]): Respond =>
  (_request, response) =>
    response.writeHead((statuses.length > 1 ? statuses.shift() : statuses[0]) as number).end();

test('the documented check accepts a real call, and no altered, foreign or old one', async () => {
  const code = /```js\n(.*?)```/s.exec(page)?.[1] as string;
  const { isFromPostern } = await import(tempFolder().write('verify.mjs', code));
  const hook = await startUpstream();
  const pod = await replica({ block: '15m', webhook: { url: hook.url, secret: SECRET } });
  await pod.counted(6, '/', GUESSER);
  await eventually(() => expect(hook.requests).toHaveLength(1));
  const [{ headers, body }] = hook.requests;
  expect(isFromPostern(headers, body, SECRET)).toBe(true);
  expect(isFromPostern(headers, Buffer.from(`${body} `), SECRET)).toBe(false);
  expect(isFromPostern(headers, body, 'another secret')).toBe(false);
  expect(
    isFromPostern(
      { ...headers, 'postern-timestamp': `${Number(headers['postern-timestamp']) + 1}` },
      body,
      SECRET,
    ),
  ).toBe(false);
  expect(isFromPostern({}, body, SECRET)).toBe(false);

  const shapeOf = (json: string) =>
    JSON.parse(json, (_key, value) => (typeof value === 'object' ? value : typeof value));
  expect(shapeOf(`${body}`)).toEqual(shapeOf(/```json\n(.*?)```/s.exec(page)?.[1] as string));

  pod.postern.clock.advance(-10 * MINUTE);
  await pod.counted(6, '/', { ...GUESSER, address: '203.0.113.1' });
  await eventually(() => expect(hook.requests).toHaveLength(2));
  expect(isFromPostern(hook.requests[1].headers, hook.requests[1].body, SECRET)).toBe(false);
});

test.each([
  [[503, 429, 204], 3, 'delivered'],
  [[500], MAX_ATTEMPTS, 'dropped'],
  [[404], 1, 'dropped'],
  [[302], 1, 'dropped'],
])('answers of %j get %i calls, and the alert is %s', async (statuses, calls, result) => {
  const { webhook, requests, errors, count } = await sending(answering(...statuses));
  webhook.send('one', {});
  await eventually(() => expect(count(result)).toBe(1));
  expect(requests.map(({ headers }) => headers['postern-alert-id'])).toEqual(Array(calls).fill('one'));
  expect(JSON.stringify(errors)).not.toContain('token-in-path');
});

test('stopping gives an alert that is waiting its last attempt', async () => {
  const { webhook, count } = await sending(answering(503, 200), {
    firstPauseMs: MINUTE,
    longestPauseMs: MINUTE,
  });
  webhook.send('one', {});
  await eventually(() => expect(count('retried')).toBe(1));
  await webhook.close();
  expect(count('delivered')).toBe(1);
});

test('a receiver that never answers fills a bounded queue, and does not hold up stopping', async () => {
  const { webhook, requests, count } = await sending(() => undefined, { closeTimeoutMs: 50 });
  for (let index = 0; index < MAX_UNSENT_WEBHOOKS + 3; index++) webhook.send(`${index}`, {});
  expect(count('dropped')).toBe(3);
  await eventually(() => expect(requests).toHaveLength(4));
  await webhook.close();
  expect(count('dropped')).toBe(MAX_UNSENT_WEBHOOKS + 3);
});
