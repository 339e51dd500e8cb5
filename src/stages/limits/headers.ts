import type { Header } from '../../core/denial.js';
import type { Meter, Outcome, Reading } from '../../stores/counters/index.js';
import type { LimitCharge } from './limit.js';

/** At least 1, which is also the guess for a concurrency slot. */
export function secondsUntilReset({ resetMs }: Reading): number {
  return Math.max(1, Math.ceil(resetMs / 1000));
}

/** A calendar period ends on the minute, however this clock and Redis's differ. */
export function resetTime({ calendar }: Meter, estimate: number): number {
  return calendar ? Math.round(estimate / 60_000) * 60_000 : estimate;
}

function periodAt({ calendar, periodMs }: Meter, now: number): number {
  if (!calendar) return periodMs;
  const [start, end] = calendar.boundaries(now);
  return end - start;
}

function isTighter(one: Reading, other: Reading): boolean {
  return one.remaining === other.remaining ? one.resetMs > other.resetMs : one.remaining < other.remaining;
}

/** The index of the enforced limit with least left, and of those the slowest to give more; -1 if none was read. */
export function tightestOf(charges: readonly LimitCharge[], { readings }: Outcome): number {
  let tightest = -1;
  let least: Reading | undefined;
  for (let index = 0; index < charges.length; index++) {
    const reading = readings[index];
    if (!reading || charges[index]?.meter.shadow || (least && !isTighter(reading, least))) continue;
    tightest = index;
    least = reading;
  }
  return tightest;
}

function policyItem({ limit, meter, quota }: LimitCharge, now: number): string {
  if (meter.algorithm === 'concurrency') return `"${limit.name}";q=${quota};qu="concurrent-requests"`;
  // The header takes whole seconds, so another period is given as the same rate.
  const periodMs = periodAt(meter, now);
  const seconds = Math.ceil(periodMs / 1000);
  return `"${limit.name}";q=${Math.floor(quota * ((seconds * 1000) / periodMs))};w=${seconds}`;
}

function stateItem({ limit, meter }: LimitCharge, reading: Reading): string {
  const item = `"${limit.name}";r=${reading.remaining}`;
  return meter.algorithm === 'concurrency' ? item : `${item};t=${secondsUntilReset(reading)}`;
}

export function addLimitHeaders(
  headers: Header[],
  charges: readonly LimitCharge[],
  outcome: Outcome,
  now: number,
): void {
  const index = tightestOf(charges, outcome);
  if (index < 0) return;
  const tightest = charges[index] as LimitCharge;
  const reading = outcome.readings[index] as Reading;
  let states = stateItem(tightest, reading);
  let policies = policyItem(tightest, now);
  for (let other = 0; other < charges.length; other++) {
    const charge = charges[other] as LimitCharge;
    if (other === index || charge.meter.shadow) continue;
    const itsReading = outcome.readings[other];
    if (itsReading) states += `, ${stateItem(charge, itsReading)}`;
    policies += `, ${policyItem(charge, now)}`;
  }
  headers.push(
    { name: 'x-ratelimit-limit', value: `${tightest.capacity}` },
    { name: 'x-ratelimit-remaining', value: `${reading.remaining}` },
    {
      name: 'x-ratelimit-reset',
      value: `${Math.ceil(resetTime(tightest.meter, now + (reading.resetMs || 1000)) / 1000)}`,
    },
    { name: 'ratelimit', value: states },
    { name: 'ratelimit-policy', value: policies },
  );
}
