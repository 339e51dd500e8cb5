import { expect, it } from 'vitest';
import { eventId } from '../../../src/observers/audit/event-id.js';

const NOON = Date.parse('2026-03-01T12:00:00Z');

it('the ids of one millisecond sort in the order they were made, however many others come between', () => {
  const ids = Array.from({ length: 10_000 }, (_, n) => eventId(NOON - (n % 2)));
  const atNoon = ids.filter((_, n) => n % 2 === 0);
  expect(ids.toSorted()).toEqual([...ids.filter((_, n) => n % 2 === 1), ...atNoon]);
  expect(new Set(ids).size).toBe(ids.length);
});

it('an id is a version 7 UUID that begins with its time', () => {
  const id = eventId(NOON);
  expect(id).toMatch(/^[\da-f]{8}-[\da-f]{4}-7[\da-f]{3}-[89ab][\da-f]{3}-[\da-f]{12}$/);
  expect(Number.parseInt(id.replace('-', '').slice(0, 12), 16)).toBe(NOON);
});
