// A lease is `1 SLOT METER=KEY…`: all that any replica needs to free a request's slots. Keys are hashes.
import { randomInt } from 'node:crypto';
import { type Charge, KEY_LENGTH } from '../../stores/counters/index.js';

const VERSION = '1';
/** On one route. It bounds a lease's length. */
export const MAX_CONCURRENCY_LIMITS = 16;
const MAX_LEASE_LENGTH = 2048;
const HELD_SLOT = new RegExp(`^([\\w.-]{1,63}:slots)=([\\w-]{${KEY_LENGTH}})$`);

export interface HeldSlot {
  readonly meterId: string;
  readonly key: string;
  readonly slot: number;
}

export function newSlot(): number {
  return randomInt(2 ** 48 - 1);
}

export function leaseOf(charges: readonly Charge[], slot: number): string {
  let lease = `${VERSION} ${slot}`;
  for (const { meter, key } of charges) if (meter.algorithm === 'concurrency') lease += ` ${meter.id}=${key}`;
  return lease;
}

/** None for text that is not a lease. */
export function slotsIn(lease: string): HeldSlot[] {
  const [version, slot = '', ...parts] = lease.length > MAX_LEASE_LENGTH ? [] : lease.split(' ');
  if (version !== VERSION || !/^\d{1,15}$/.test(slot)) return [];
  return parts.flatMap((part) => {
    const [, meterId, key] = HELD_SLOT.exec(part) ?? [];
    return meterId && key ? { meterId, key, slot: Number(slot) } : [];
  });
}
