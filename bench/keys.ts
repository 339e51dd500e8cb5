// The time of a whole decision by API key, as the number of keys grows: npx tsx bench/keys.ts [--sizes 100,1000]
import assert from 'node:assert/strict';
import type { Configuration } from '../src/compile/load.js';
import { decide } from '../src/core/decide.js';
import type { Decision } from '../src/core/decision.js';
import { requestFromUrl } from '../src/core/request-from-url.js';
import { prepareEvent } from '../src/observers/audit/event.js';
import { hashOf } from '../src/stores/api-keys/api-key.js';
import { cleanUp } from '../test/support/cleanup.js';
import { databases, load, medianMs, rounded, sizesOr } from './lib/stores.js';

const KEYS_IN_USE = 1000;
const DECISIONS_PER_RUN = 5000;
const KEYS_PER_INSERT = 1000;
const routes = [{ match: '/', authenticate: 'partners' }];

const keyNumber = (n: number): string => `pst_k${n}_${'0123456789abcdef'.repeat(3)}`;
const requestWith = (key: string) => requestFromUrl('/', { headers: { 'x-api-key': key } });

function keysUpTo(size: number) {
  return Array.from({ length: size }, (_, n) => ({
    ...{ id: `k${n}`, hash: hashOf(keyNumber(n)), subject: `partner-${n}` },
    ...{ roles: ['Partner'], scopes: [], claims: {}, active: true },
  }));
}

async function measure(configuration: Configuration, size: number): Promise<object> {
  const inUse = Math.min(size, KEYS_IN_USE);
  const good = Array.from({ length: inUse }, (_, n) =>
    requestWith(keyNumber(Math.floor((n * size) / inUse))),
  );
  const bad = good.map((_, n) => requestWith(keyNumber(size + n)));
  const firstUse = await medianMs(Math.floor(inUse / 2), async (run) =>
    assert.ok((await decide(configuration, good[run])).allowed),
  );
  const microseconds = async (requests: typeof good, code: Decision['code']): Promise<number> => {
    const perRun = await medianMs(9, async () => {
      for (let n = 0; n < DECISIONS_PER_RUN; n++) {
        const decision = decide(configuration, requests[n % inUse]);
        assert.equal((decision instanceof Promise ? await decision : decision).code, code);
      }
    });
    return rounded((perRun * 1000) / DECISIONS_PER_RUN);
  };
  return {
    'first use (µs)': rounded(firstUse * 1000),
    'known key (µs)': await microseconds(good, undefined),
    'unknown key (µs)': await microseconds(bad, 'invalid_api_key'),
  };
}

async function inFile(size: number): Promise<object> {
  const files = { 'keys.json': JSON.stringify({ keys: keysUpTo(size) }) };
  const began = performance.now();
  const configuration = await load(
    { authenticators: { partners: { type: 'apiKey', file: 'keys.json' } }, routes },
    files,
  );
  return { 'load (ms)': rounded(performance.now() - began), ...(await measure(configuration, size)) };
}

async function inStore(url: string, size: number): Promise<object> {
  const configuration = await load({
    records: { url },
    authenticators: { partners: { type: 'apiKey' } },
    routes,
  });
  const { keys } = await (configuration.records ?? assert.fail()).store.queries();
  const event = prepareEvent(
    { type: 'configuration_change', actor: {}, details: '' },
    0,
    configuration.masking,
  );
  for (const all = keysUpTo(size); all.length > 0; )
    await keys.edit('partners', '', () => ({ keys: all.splice(0, KEYS_PER_INSERT), event }));
  const began = performance.now();
  await configuration.start();
  const row = { 'load (ms)': rounded(performance.now() - began), ...(await measure(configuration, size)) };
  await configuration.close();
  return row;
}

try {
  const sizes = sizesOr('100,1000,100000');
  const rows: object[] = [];
  for (const keys of sizes) rows.push({ in: 'file', keys, ...(await inFile(keys)) });
  for (const [name, newDatabase] of Object.entries(await databases())) {
    for (const keys of sizes) rows.push({ in: name, keys, ...(await inStore(await newDatabase(), keys)) });
  }
  console.table(rows);
} finally {
  await cleanUp();
}
