// What postern writes and reads back, and what operators write.
import { randomBytes } from 'node:crypto';
import { Readable } from 'node:stream';
import { gzipSync } from 'node:zlib';
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { linesOf } from '../../src/cli/replay/log-lines.js';
import { readLine } from '../../src/cli/replay/logged-decision.js';
import { UsageError } from '../../src/common/errors.js';
import { formatInstant, parseInstant } from '../../src/common/instants.js';
import { formatDuration, formatSize, parseDuration, parseSize } from '../../src/common/quantities.js';
import { decodeText } from '../../src/common/text-file.js';
import { parseKeys } from '../../src/stages/authn/key-sets/parse.js';
import { leaseOf, slotsIn } from '../../src/stages/limits/lease.js';
import { counterKey, createMeter } from '../../src/stores/counters/index.js';
import { CiphertextError, Keyring } from '../../src/stores/encryption/keyring.js';
import { cursorAt, placeOf } from '../../src/stores/records/paging.js';
import { as, record, replay, shop } from '../cli/replay/recording.js';
import { runs } from '../support/property.js';
import { SigningKey } from '../support/tokens.js';
import { anyText, damage, madeOf } from './generators.js';

/** The result; or undefined if it throws the error that it may. */
function unless<T>(Refusal: new () => Error, work: () => T): T | undefined {
  try {
    return work();
  } catch (error) {
    if (!(error instanceof Refusal)) throw error;
  }
}

test('property: a lease gives back its slots, and a damaged one frees nothing but slots', () => {
  const names = fc.array(fc.stringMatching(/^\w[\w.-]{0,62}$/), { maxLength: 16 });
  const holds = (limits, slot, change) => {
    const charges = limits.map((name) => ({
      meter: createMeter(name, { algorithm: 'concurrency', periodMs: 1 }),
      key: counterKey(name),
    }));
    const lease = leaseOf(charges, slot);
    expect(slotsIn(lease)).toEqual(charges.map(({ meter, key }) => ({ meterId: meter.id, key, slot })));
    for (const hold of slotsIn(change(lease)))
      expect(`${hold.meterId}:${hold.key} ${hold.slot}`).toMatch(/^[\w.-]+:slots:[\w-]{22} \d+$/);
  };
  fc.assert(fc.property(names, fc.integer({ min: 0, max: 2 ** 48 }), damage, holds), runs(200));
});

test('property: a cursor gives back its place, and a damaged one some place or a message', () => {
  const holds = (time, id, change) => {
    const cursor = cursorAt({ time, id });
    expect(placeOf(cursor)).toEqual({ time, id });
    expect(Number.isSafeInteger(unless(UsageError, () => placeOf(change(cursor)).time) ?? 0)).toBe(true);
  };
  const time = fc.integer({ min: -1e14, max: 1e14 });
  fc.assert(fc.property(time, anyText.filter(Boolean), damage, holds), runs(500));
});

test('property: a ciphertext with any change is refused with a message', () => {
  const keyring = new Keyring(randomBytes(32));
  const holds = (plaintext, change) => {
    const { ciphertext } = keyring.encrypt(plaintext);
    const damaged = change(ciphertext);
    if (damaged !== ciphertext) expect(() => keyring.decrypt(damaged)).toThrow(CiphertextError);
  };
  fc.assert(fc.property(anyText, damage, holds), runs(500));
});

test('property: a log gives the same lines however it is encoded, zipped and cut into chunks', async () => {
  const holds = async (written, encoding, zipped, chunkSize) => {
    const text = `\ufeff${written.join('\n')}\n`;
    const bytes = zipped ? gzipSync(Buffer.from(text, encoding)) : Buffer.from(text, encoding);
    const chunks = [];
    for (let at = 0; at < bytes.length; at += chunkSize) chunks.push(bytes.subarray(at, at + chunkSize));
    const lines = [];
    for await (const some of linesOf({ name: 'log', open: () => Readable.from(chunks) }, () => {}))
      lines.push(...some);
    expect(lines).toEqual(text.split('\n').slice(0, -1));
  };
  const sizes = fc.integer({ min: 1, max: 40 });
  const encodings = fc.constantFrom('utf8', 'utf16le');
  await fc.assert(fc.asyncProperty(fc.array(anyText), encodings, fc.boolean(), sizes, holds), runs(60));
});

test('property: a log line is read behind any prefix, and damaged ones never stop a replay', async () => {
  const config = shop([{ match: '/', require: { roles: 'Admin' } }]);
  const line = (await record(config, [['/?page=2', as({ roles: ['Admin'] })]])).trim();
  const holds = async (prefix, changes) => {
    expect(readLine(`${prefix} ${line}`)).toEqual(readLine(line));
    const report = await replay(config, [line, ...changes.map((change) => change(line))].join('\n'));
    expect(report.unchanged).toBeGreaterThan(0);
    expect(report.decisions + report.otherLines).toBeGreaterThanOrEqual(changes.length / 2);
  };
  const prefixes = madeOf('[pod/shop-1/postern]', '2027-01-01T00:00:00Z', ...'{}" ');
  await fc.assert(
    fc.asyncProperty(prefixes, fc.array(damage, { minLength: 50, maxLength: 50 }), holds),
    runs(10),
  );
});

test('property: a key set keeps its good key beside any other, and a published one has no secret', () => {
  const { jwk } = new SigningKey('ES256');
  const names = fc.constantFrom('kty', 'kid', 'alg', 'use', 'key_ops', 'crv', 'x', 'k', 'd');
  const changes = fc.dictionary(
    names,
    fc.oneof(fc.jsonValue({ maxDepth: 1 }), fc.constantFrom('oct', 'RSA', 'AQAB')),
  );
  const other = fc.oneof(
    fc.jsonValue({ maxDepth: 1 }),
    changes.map((each) => ({ ...jwk, ...each })),
  );
  const holds = (others) => {
    const { keys } = parseKeys(JSON.stringify({ keys: [...others, jwk] }), { published: true });
    expect(keys.at(-1).id).toBe(jwk.kid);
    expect(keys.filter(({ privateKey }) => privateKey)).toEqual([]);
  };
  fc.assert(fc.property(fc.array(other, { maxLength: 3 }), holds), runs(100));
});

test('property: times, durations and sizes read as they were written, and damaged ones whole or not at all', () => {
  const formats = [
    [formatInstant, parseInstant],
    [formatDuration, parseDuration],
    [formatSize, parseSize],
  ];
  const holds = (amount, scale, change) => {
    for (const [format, parse] of formats) {
      expect(parse(format(amount * scale))).toBe(amount * scale);
      expect(Number.isSafeInteger(parse(change(format(amount * scale))) ?? 0)).toBe(true);
    }
  };
  fc.assert(fc.property(fc.nat(1e6), fc.constantFrom(1, 1000, 1024, 3_600_000), damage, holds), runs(300));
});

test('property: a file reads alike in each encoding, and any bytes are text or a message', () => {
  const holds = (text, bytes) => {
    const marked = `\ufeff${text.replaceAll('\n', '\r\n')}`;
    const little = Buffer.from(marked, 'utf16le');
    for (const saved of [Buffer.from(marked), little, Buffer.from(little).swap16()])
      expect(decodeText(saved)).toBe(text);
    expect(unless(UsageError, () => decodeText(Buffer.from(bytes))) ?? '').not.toMatch(/[\0\r]/);
  };
  fc.assert(fc.property(madeOf('a', ': ', '\n', 'é', '中', '😀'), fc.uint8Array(), holds), runs(300));
});
