import fc from 'fast-check';
import { describe, expect, it } from 'vitest';
import { CiphertextError, Keyring } from '../../../src/stores/encryption/index.js';
import { mistakesIn } from '../../support/compile.js';
import { runs } from '../../support/property.js';

const counting = Buffer.from(Array.from({ length: 32 }, (_, index) => index));
const keyring = new Keyring(counting);

// Made with Web Crypto from the format's description. Users have stored such texts: never change these.
const STORED = [
  [
    'Zoë, 078-05-1120',
    'customers/42/ssn',
    'pse1.70384bc03e80.dHV2d3h5ent8fX5_83YuqWJbg0rDdF7YLfqwTFmpO84E7aJ3ib0KalKS1vA_',
  ],
  ['', undefined, 'pse1.70384bc03e80.ZGVmZ2hpamtsbW5vbqpaqhTW5uzU_2ufJv-_0Q'],
] as const;

describe('field encryption', () => {
  it.each(STORED)('reads the stored version 1 ciphertext of %j', (plaintext, context, ciphertext) => {
    expect(keyring.decrypt(ciphertext, context)).toEqual({ plaintext, keyId: '70384bc03e80', stale: false });
  });

  it('property: gives any text back, from a new ciphertext each time', () => {
    const text = fc.string({ unit: 'binary' });
    const roundTrip = fc.property(text, text, (plaintext, context) => {
      const { ciphertext } = keyring.encrypt(plaintext, context);
      expect(keyring.decrypt(ciphertext, context).plaintext).toBe(plaintext);
      expect(keyring.encrypt(plaintext, context).ciphertext).not.toBe(ciphertext);
      expect(() => keyring.decrypt(ciphertext, `${context}x`)).toThrow(/another context/);
    });
    fc.assert(roundTrip, runs(200));
  });

  it.each(STORED)(
    'refuses the ciphertext of %j with a character changed, or cut short',
    (_text, context, ciphertext) => {
      for (let index = 0; index < ciphertext.length; index++) {
        const [start, rest] = [ciphertext.slice(0, index), ciphertext.slice(index + 1)];
        const changed = start + String.fromCharCode(ciphertext.charCodeAt(index) + 1) + rest;
        expect(() => keyring.decrypt(changed, context)).toThrow(CiphertextError);
        expect(() => keyring.decrypt(start, context)).toThrow(CiphertextError);
      }
    },
  );

  it('names a key that is missing, and a format that is newer', () => {
    const [, , ciphertext] = STORED[1];
    expect(() => new Keyring(Buffer.alloc(32)).decrypt(ciphertext)).toThrow(/70384bc03e80, is not among/);
    expect(() => keyring.decrypt(ciphertext.replace('pse1', 'pse2'))).toThrow(/pse2, which this release/);
  });

  it('reports a key of the wrong form without repeating it', async () => {
    const keys = ['correct horse battery staple!', counting.toString('hex')];
    const mistakes = await mistakesIn({ encryption: { keys }, routes: [{ match: '/', public: true }] });
    expect(mistakes).toEqual([
      expect.stringMatching(/encryption\.keys\[0\]: must be base64; make one with/),
      expect.stringMatching(/encryption\.keys\[1\]: must be 32 bytes in base64, but is 48/),
    ]);
    for (const key of keys) expect(mistakes.join()).not.toContain(key);
  });
});
