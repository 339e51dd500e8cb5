import fc from 'fast-check';
import { expect, test } from 'vitest';
import { Masking } from '../../src/common/masking.js';
import { runs } from '../support/property.js';

const masking = new Masking(['ssn', 'date_of_birth']);

test.each([
  ['alice@example.com', 'al***@example.com'],
  ['/users/alice%40example.com/orders', '/users/al***%40example.com/orders'],
  ['to "åsa.berg+x@exämple.se", al@example.com', 'to "ås***@exämple.se", a***@example.com'],
  ['4111111111111111', '****-****-****-1111'],
  ['card=5500 0000 0000 0004&x', 'card=****-****-****-0004&x'],
  ['4111-1111-1111-1111', '****-****-****-1111'],
  ['3782 822463 10005', '****-****-****-0005'],
  ['/call/13812345678', '/call/138****5678'],
  ['+46 70 123 45 67', '+467****4567'],
  ['(415) 555-2671', '415****2671'],
])('%s', (text, masked) => {
  expect(masking.text(text)).toBe(masked);
  expect(masking.text(masked)).toBe(masked);
});

test.each([
  '4111111111111112',
  '1797728942123',
  '1797728942',
  '2026-12-20T02:09:02+01:00',
  '192.168.100.200',
  'machine@clients',
  '/orders/123456789',
  '110169484474386276334',
])('%s is left alone', (text) => {
  expect(masking.text(text)).toBe(text);
});

test('property: no UUID is taken for a card or a phone', () => {
  const digits = fc.stringMatching(/^\d{8}-\d{4}-\d{4}-\d{4}-\d{12}$/);
  fc.assert(
    fc.property(fc.oneof(fc.uuid(), digits), (id) => masking.text(`/a/${id}/b`) === `/a/${id}/b`),
    runs(2000),
  );
});

test('fields are masked at any depth, and the original is untouched', () => {
  const person = {
    SSN: '078-05-1120',
    family: [{ dateOfBirth: { year: 1990 }, phone: '0701234567', age: 7 }],
    card: 4111111111111111,
  };
  const before = structuredClone(person);
  expect(masking.value(person)).toEqual({
    SSN: '***',
    family: [{ dateOfBirth: '***', phone: '070****4567', age: 7 }],
    card: '****-****-****-1111',
  });
  expect(person).toEqual(before);
});

test('a circular value ends', () => {
  const circle = { next: undefined };
  circle.next = circle;
  expect(JSON.stringify(masking.value(circle))).toContain('"next":"***"');
});
