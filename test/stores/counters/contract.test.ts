import { describe, expect, it } from 'vitest';
import { admitted, charge, HOUR, MINUTE, onBothStores } from './stores.js';

onBothStores((fresh) => {
  describe.each(['fixedWindow', 'slidingWindow', 'tokenBucket'] as const)('%s', (algorithm) => {
    it('counts down to a refusal, for each key by itself', async () => {
      const { counters } = await fresh();
      const seen = [];
      for (let count = 0; count < 4; count++) {
        const outcome = await counters.charge([charge(3, { algorithm })]);
        seen.push([outcome.admitted, outcome.readings[0]?.remaining, outcome.storeDown]);
      }
      expect(seen).toEqual([
        [true, 2, false],
        [true, 1, false],
        [true, 0, false],
        [false, 0, false],
      ]);
      expect(await admitted(counters, 5, charge(3, { algorithm, key: 'bob' }))).toBe(3);
    });

    it('admits again exactly when it said it would', async () => {
      const { counters, advance } = await fresh();
      const api = charge(3, { algorithm });
      await admitted(counters, 3, api);
      const resetMs = (await counters.charge([api])).readings[0]?.resetMs ?? 0;
      expect(resetMs).toBe(algorithm === 'tokenBucket' ? 20 * MINUTE : HOUR);
      await advance(resetMs - 1);
      expect(await admitted(counters, 1, api)).toBe(0);
      await advance(1);
      expect(await admitted(counters, 1, api)).toBe(1);
    });

    it('carries the count into another tier, up or down', async () => {
      const { counters } = await fresh();
      expect(await admitted(counters, 5, charge(2, { algorithm }))).toBe(2);
      expect(await admitted(counters, 9, charge(5, { algorithm }))).toBe(3);
      expect(await admitted(counters, 9, charge(3, { algorithm }))).toBe(0);
    });

    it('is not used up by a request that another limit refuses', async () => {
      const { counters } = await fresh();
      const api = charge(5, { algorithm });
      expect(await admitted(counters, 9, api, charge(2, { name: 'all', key: 'global' }))).toBe(2);
      expect(await admitted(counters, 9, api)).toBe(3);
    });

    it('refuses everything at a quota of zero', async () => {
      const { counters } = await fresh();
      const { readings } = await counters.charge([charge(0, { algorithm })]);
      expect(readings).toEqual([{ refuses: true, remaining: 0, resetMs: HOUR }]);
    });
  });

  it('lets a bucket burst, and then holds it to its rate', async () => {
    const { counters, advance } = await fresh();
    const bucket = charge(2, { algorithm: 'tokenBucket', burst: 10 });
    expect(await admitted(counters, 20, bucket)).toBe(10);
    await advance(HOUR);
    expect(await admitted(counters, 20, bucket)).toBe(2);
    await advance(100 * HOUR);
    expect(await admitted(counters, 20, bucket)).toBe(10);
  });

  it('refills a bucket at the rate of the tier that last drew on it', async () => {
    const { counters, advance } = await fresh();
    const [basic, premium] = [
      charge(1, { algorithm: 'tokenBucket' }),
      charge(12, { algorithm: 'tokenBucket' }),
    ];
    expect([await admitted(counters, 2, basic), await admitted(counters, 1, premium)]).toEqual([1, 1]);
    await advance(10 * MINUTE);
    expect(await admitted(counters, 2, basic)).toBe(1);
  });

  it('frees a slot once, and at the end of its lease at the latest', async () => {
    const { counters, advance } = await fresh();
    const uploads = charge(2, { algorithm: 'concurrency' });
    const take = async (slot: number) => (await counters.charge([uploads], { slot })).admitted;
    expect([await take(1), await take(2 ** 48 - 2), await take(3)]).toEqual([true, true, false]);
    for (const slot of [2 ** 48 - 2, 2 ** 48 - 2, 99]) counters.release(uploads.meter.id, uploads.key, slot);
    await advance(MINUTE);
    expect([await take(4), await take(5)]).toEqual([true, false]);
    await advance(HOUR - MINUTE);
    expect([await take(6), await take(7)]).toEqual([true, false]);
  });

  it('lets a shadow limit say what it would refuse, while the others are charged', async () => {
    const { counters } = await fresh();
    const both = [charge(1, { name: 'trial', shadow: true }), charge(3)];
    await counters.charge(both);
    expect(await counters.charge(both)).toMatchObject({
      admitted: true,
      readings: [{ refuses: true }, { refuses: false, remaining: 1 }],
    });
  });

  it('counts nothing on a peek', async () => {
    const { counters } = await fresh();
    await counters.charge([charge(3)]);
    expect((await counters.charge([charge(3)], { peek: true })).readings[0]?.remaining).toBe(2);
    expect(await admitted(counters, 5, charge(3))).toBe(2);
  });

  it('gives a claim to the first that asks', async () => {
    const { counters } = await fresh();
    const keys = ['proof', 'proof', 'x'.repeat(100_000), 'proof'];
    expect(await Promise.all(keys.map((key) => counters.claimOnce(key, HOUR)))).toEqual([
      true,
      false,
      true,
      false,
    ]);
  });
});
