import { expect, test } from 'vitest';
import { timeText } from '../../../src/server/console/format.js';

test('a time names its year only outside the current one', () => {
  const year = new Date().getFullYear();
  const namesYear = (each: number) => timeText(new Date(each, 5, 15).getTime(), 'second').includes(`${each}`);
  expect([year - 1, year, year + 1].map(namesYear)).toEqual([true, false, true]);
});
