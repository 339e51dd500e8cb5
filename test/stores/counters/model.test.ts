import fc from 'fast-check';
import { expect, it } from 'vitest';
import { ALGORITHMS, type Algorithm } from '../../../src/stores/counters/index.js';
import { runs } from '../../support/property.js';
import { charge, MINUTE, onBothStores, START } from './stores.js';

/** A calendar has no period of minutes; quotas.test.ts covers it. */
const MODELLED = ALGORITHMS.filter((algorithm) => algorithm !== 'calendar');

interface Terms {
  algorithm: Algorithm;
  quota: number;
  burst: number;
  periodMs: number;
  segments: number;
}

/** What is in use at `now`, worked out afresh from the time of every admitted request that still counts. */
function inUse({ algorithm, quota, periodMs, segments }: Terms, times: number[], now: number): number {
  if (algorithm === 'concurrency') return times.filter((time) => time + periodMs > now).length;
  if (algorithm === 'fixedWindow') {
    const opened = times.reduce((start, time) => (time >= start + periodMs ? time : start), -Infinity);
    return now >= opened + periodMs ? 0 : times.filter((time) => time >= opened).length;
  }
  if (algorithm === 'slidingWindow') {
    const segmentOf = (time: number) => Math.floor((time + periodMs) / Math.ceil(periodMs / segments));
    const counts = (time: number) =>
      times.some((late) => segmentOf(late) === segmentOf(time) && late + periodMs > now);
    return times.filter(counts).length;
  }
  // The tokens missing: the most by which the requests since any moment outran the refill.
  const owed = times.map(
    (time, index) => times.length - index - Math.floor(((now - time) * quota) / periodMs),
  );
  return Math.max(0, ...owed);
}

const terms = (algorithm: fc.Arbitrary<Algorithm>): fc.Arbitrary<Terms> =>
  fc
    .record({
      algorithm,
      quota: fc.integer({ min: 1, max: 5 }),
      burst: fc.integer({ min: 1, max: 6 }),
      periodMs: fc.integer({ min: 5, max: 40 }).map((minutes) => minutes * MINUTE),
      segments: fc.integer({ min: 1, max: 7 }),
    })
    .map((each) => (each.algorithm === 'tokenBucket' ? each : { ...each, burst: each.quota }));

const steps = fc.array(
  fc.record({
    minutes: fc.oneof(fc.constant(0), fc.integer({ min: 0, max: 4 }), fc.integer({ min: 0, max: 20 })),
    limits: fc.constantFrom([0], [0], [1], [0, 1]),
    releases: fc.boolean(),
  }),
  { minLength: 15, maxLength: 40 },
);

onBothStores((fresh) => {
  it.each(MODELLED)('property: %s agrees with a model, alone and beside another limit', async (algorithm) => {
    const two = fc.tuple(terms(fc.constant(algorithm)), terms(fc.constantFrom(...MODELLED)));
    const property = fc.asyncProperty(two, steps, async (both, script) => {
      const { counters, advance } = await fresh();
      const limits = both.map((each, index) => ({
        terms: each,
        charge: charge(each.quota, { ...each, name: `limit${index}` }),
        times: [] as number[],
        slots: [] as number[],
      }));
      let now = START;
      for (const [slot, step] of script.entries()) {
        now += step.minutes * MINUTE;
        await advance(step.minutes * MINUTE);
        const chosen = limits.filter((_, index) => step.limits.some((each) => each === index));
        for (const { terms, charge, times, slots } of chosen) {
          if (terms.algorithm !== 'concurrency' || !step.releases || slots.length === 0) continue;
          counters.release(charge.meter.id, charge.key, slots.pop() as number);
          times.pop();
          // Waits for the release, so that the clock does not jump under it.
          await counters.charge([charge], { peek: true });
        }

        const fits = chosen.every(({ terms, times }) => inUse(terms, times, now) < terms.burst);
        const outcome = await counters.charge(
          chosen.map((each) => each.charge),
          { slot },
        );
        expect([outcome.admitted, outcome.storeDown]).toEqual([fits, false]);
        for (const [index, { terms, times, slots }] of chosen.entries()) {
          if (fits) {
            times.push(now);
            slots.push(slot);
          }
          if (terms.algorithm === 'slidingWindow') {
            expect(times.filter((time) => time > now - terms.periodMs).length).toBeLessThanOrEqual(
              terms.quota,
            );
          }
          const reading = outcome.readings[index];
          if (!reading && !fits) continue;
          const used = inUse(terms, times, now);
          expect(reading?.remaining).toBe(terms.burst - used);
          if (terms.algorithm === 'concurrency' || used === 0) continue;
          const reset = now + (reading?.resetMs ?? 0);
          expect(inUse(terms, times, reset - 1)).toBe(used);
          expect(inUse(terms, times, reset)).toBeLessThan(used);
        }
      }
    });
    await fc.assert(property, runs(25));
  });
});
