import { valueAt } from '../../common/values.js';
import { wallClock } from '../../common/wall-clock.js';
import { type Rule, simpleRule } from './rule.js';
import { DAYS, type PolicyLevel } from './schema.js';
import { NO_IDENTITY } from './values.js';

const TIME = ['request', 'time'];

function clockText(minutes: number): string {
  return [Math.floor(minutes / 60), minutes % 60].map((part) => String(part).padStart(2, '0')).join(':');
}

export function hoursRule({ days, from = 0, to = 24 * 60, zone }: NonNullable<PolicyLevel['hours']>): Rule {
  const clock = wallClock(zone);
  const starts = DAYS.map((day) => days?.includes(day) ?? true);
  const label = `hours ${days ? `${days.join(',')} ` : ''}${clockText(from)}-${clockText(to)} ${zone}`;
  return simpleRule(label, [TIME], ({ now }) => {
    const local = clock(now);
    const minute = local.getUTCHours() * 60 + local.getUTCMinutes();
    const today = local.getUTCDay();
    if (from < to) return minute >= from && minute < to && starts[today] === true;
    // A span over midnight belongs to the day on which it starts.
    return (minute >= from ? starts[today] : minute < to && starts[(today + 6) % 7]) === true;
  });
}

/** A date as the number YYYYMMDD. Adding years to 29 February gives a day that 1 March is the first to reach. */
function dayNumber(date: Date): number {
  return date.getUTCFullYear() * 10_000 + (date.getUTCMonth() + 1) * 100 + date.getUTCDate();
}

/** The first and last day that a birthdate can mean. OpenID Connect allows a year alone, and 0000 for none. */
function birthDays(value: unknown): readonly [number, number] | undefined {
  if (typeof value !== 'string') return undefined;
  const [, year, month, day] = /^([12]\d{3})(?:-(\d\d)-(\d\d)(?:[T ]\d\d:.*)?)?$/.exec(value) ?? [];
  if (year === undefined) return undefined;
  if (month === undefined) return [Number(`${year}0101`), Number(`${year}1231`)];
  const written = Number(year + month + day);
  const real = dayNumber(new Date(Date.UTC(Number(year), Number(month) - 1, Number(day))));
  return written === real ? [written, written] : undefined;
}

export function minimumAgeRule({ claim, years, zone }: NonNullable<PolicyLevel['minimumAge']>): Rule {
  const clock = wallClock(zone);
  const steps = typeof claim === 'string' ? [claim] : claim.path;
  const what = `the claim ${steps.join('.')}`;
  return simpleRule(`minimumAge ${years}`, [['identity', 'claims', ...steps], TIME], ({ identity, now }) => {
    if (!identity) return NO_IDENTITY;
    const value = valueAt(identity.claims, steps);
    const born = birthDays(value);
    if (!born) return `${what} ${value === undefined ? 'is absent' : 'is not a date (YYYY-MM-DD)'}`;
    const bornBy = dayNumber(clock(now)) - years * 10_000;
    if (born[1] <= bornBy) return true;
    return born[0] > bornBy ? false : `${what} gives only a year, which does not settle it`;
  });
}
