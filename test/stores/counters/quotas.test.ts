import fc from 'fast-check';
import { describe, expect, it } from 'vitest';
import { CALENDAR_UNITS, Calendar } from '../../../src/stores/counters/calendar.js';
import { runs } from '../../support/property.js';
import { admitted, charge, HOUR, MINUTE, onBothStores, START } from './stores.js';

const quota = (requests: number, unit: (typeof CALENDAR_UNITS)[number], zone = 'UTC') =>
  charge(requests, { algorithm: 'calendar', periodMs: 0, calendar: new Calendar(unit, zone) });

it('property: a period is exactly the instants that Intl puts on its local dates', () => {
  const zones = [
    'America/Santiago',
    'America/Havana',
    'Asia/Beirut',
    'Australia/Lord_Howe',
    'Pacific/Kiritimati',
    'Asia/Kathmandu',
  ];
  const formats = new Map(
    zones.map((timeZone) => [timeZone, new Intl.DateTimeFormat('en-CA', { timeZone })]),
  );
  const times = fc.integer({ min: Date.UTC(2024, 0), max: Date.UTC(2037, 0) });
  fc.assert(
    fc.property(fc.constantFrom(...zones), fc.constantFrom(...CALENDAR_UNITS), times, (zone, unit, time) => {
      const periodOf = (instant: number) => {
        const date = new Date(formats.get(zone).format(instant));
        const day = date.getTime() / (24 * HOUR);
        // 5 January 1970 was a Monday.
        return {
          day,
          week: Math.floor((day - 4) / 7),
          month: date.getUTCFullYear() * 12 + date.getUTCMonth(),
        }[unit];
      };
      const edges = new Calendar(unit, zone).boundaries(time).flatMap((boundary) => [boundary - 1, boundary]);
      expect(edges.map((edge) => periodOf(edge) - periodOf(time))).toEqual([-1, 0, 0, 1, 1, 2]);
    }),
    runs(300),
  );
});

onBothStores((fresh) => {
  it.each([
    ['a month of 31 days', 'month', 'UTC', '2030-01-01T00:00Z', '2030-02-01T00:00Z'],
    ['February', 'month', 'UTC', '2030-02-01T00:00Z', '2030-03-01T00:00Z'],
    ['February of a leap year', 'month', 'UTC', '2032-02-01T00:00Z', '2032-03-01T00:00Z'],
    ['a leap day', 'day', 'Asia/Tokyo', '2032-02-29T00:00+09:00', '2032-03-01T00:00+09:00'],
    ['December', 'month', '-03:30', '2030-12-01T00:00-03:30', '2031-01-01T00:00-03:30'],
    ['a week over New Year', 'week', 'UTC', '2030-12-30T00:00Z', '2031-01-06T00:00Z'],
    [
      'a month in which summer time starts',
      'month',
      'America/New_York',
      '2030-03-01T00:00-05:00',
      '2030-04-01T00:00-04:00',
    ],
    ['a day of 23 hours', 'day', 'Europe/Stockholm', '2030-03-31T00:00+01:00', '2030-04-01T00:00+02:00'],
    ['a day of 25 hours', 'day', 'Europe/Stockholm', '2030-10-27T00:00+02:00', '2030-10-28T00:00+01:00'],
    ['a day without a midnight', 'day', 'America/Havana', '2030-03-10T01:00-04:00', '2030-03-11T00:00-04:00'],
    ['a day with two', 'day', 'America/Havana', '2030-11-03T00:00-04:00', '2030-11-04T00:00-05:00'],
  ] as const)('a calendar quota lasts exactly %s', async (_name, unit, zone, from, to) => {
    const { counters, advance } = await fresh();
    const plan = quota(3, unit, zone);
    const [start, end] = [Date.parse(from), Date.parse(to)];
    await advance(start - 1 - START);
    await counters.charge([plan]);
    await advance(1);
    expect((await counters.charge([plan])).readings).toEqual([
      { refuses: false, remaining: 2, resetMs: end - start },
    ]);
    await advance(end - start - MINUTE);
    expect(await admitted(counters, 5, plan)).toBe(2);
    await advance(MINUTE - 1);
    expect(await admitted(counters, 1, plan)).toBe(0);
    await advance(1);
    expect(await admitted(counters, 5, plan)).toBe(3);
  });

  it('two replicas admit exactly the quota, though their clocks are on either side of the month end', async () => {
    const { replica, advance } = await fresh();
    const replicas = [await replica(-10 * MINUTE), await replica(10 * MINUTE)];
    const together = async () => {
      const counts = await Promise.all(replicas.map((each) => admitted(each, 300, quota(400, 'month'))));
      return counts[0] + counts[1];
    };
    await advance(31 * 24 * HOUR - 5 * MINUTE);
    expect([await together(), await together()]).toEqual([400, 0]);
    await advance(5 * MINUTE);
    expect([await together(), await together()]).toEqual([400, 0]);
  });

  describe.each([
    ['calendar', (requests: number) => quota(requests, 'day'), 24 * HOUR],
    ['fixedWindow', (requests: number) => charge(requests), HOUR],
    ['slidingWindow', (requests: number) => charge(requests, { algorithm: 'slidingWindow' }), HOUR],
    ['tokenBucket', (requests: number) => charge(requests, { algorithm: 'tokenBucket' }), HOUR],
  ])('%s', (algorithm, of, periodMs) => {
    it('gives back one request for each refund, also the only one and the last one', async () => {
      const { counters, advance } = await fresh();
      counters.refund([of(3)], await counters.charge([of(3)]));
      expect(await admitted(counters, 2, of(3))).toBe(2);
      await advance(10 * MINUTE);
      counters.refund([of(3)], await counters.charge([of(3)]));
      expect(await admitted(counters, 5, of(3))).toBe(1);
    });

    // A bucket has no periods.
    if (algorithm !== 'tokenBucket')
      it('gives nothing to the period after that of the request', async () => {
        const { counters, advance } = await fresh();
        const outcome = await counters.charge([of(3)]);
        await advance(periodMs);
        await counters.charge([of(3)]);
        counters.refund([of(3)], outcome);
        expect(await admitted(counters, 5, of(3))).toBe(2);
      });

    it("reads a count with its tier's quota, and a reset reaches a replica that knew it was used up", async () => {
      const { counters, replica, advance } = await fresh();
      const operator = await replica();
      const asked = { ...of(2), quota: 0 };
      expect(await operator.read(asked)).toMatchObject({ used: 0, capacity: undefined });
      expect(await admitted(counters, 9, of(4))).toBe(4);
      const { resetMs } = (await counters.charge([of(4)])).readings[0];
      expect(await operator.read(asked)).toEqual({ used: 4, capacity: 4, resetMs });
      await operator.reset(asked);
      await advance(2000);
      expect(await admitted(counters, 9, of(4))).toBe(4);
    });
  });
});
