import { randomInt, randomUUID } from 'node:crypto';

/** Ten hexadecimal digits. The upper half is room to count in: 17 years at 1,000 events a second. */
const SEQUENCE_VALUES = 2 ** 40;

let sequence = randomInt(SEQUENCE_VALUES / 2);

/** A version 7 UUID with a counter (RFC 9562, 6.2), so that one millisecond's events sort in the order they came. */
export function eventId(time: number): string {
  sequence = (sequence + 1) % SEQUENCE_VALUES;
  const stamp = time.toString(16).padStart(12, '0');
  const count = sequence.toString(16).padStart(10, '0');
  const end = count.slice(6) + randomUUID().slice(-8);
  return `${stamp.slice(0, 8)}-${stamp.slice(8)}-7${count.slice(0, 3)}-8${count.slice(3, 6)}-${end}`;
}
