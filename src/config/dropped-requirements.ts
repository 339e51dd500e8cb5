// A later file's list replaces an earlier one's, and so can take a `require` away without mentioning it.
import { isDeepStrictEqual } from 'node:util';
import { isMap, quoted } from '../common/values.js';
import type { Setting } from './setting.js';

const ADVICE = 'repeat it here, or put it in a baseline, which no file can replace';

function requirementsOf(level: Setting): unknown[] {
  return [level.at('require').value ?? []].flat();
}

/** What each route requires, with what it inherits, by its `match` after those of its groups. */
function byRoute(parent: Setting, inherited: readonly unknown[], prefix = ''): [string, unknown[]][] {
  return parent
    .at('routes')
    .items()
    .flatMap((level): [string, unknown[]][] => {
      const match = `${prefix} ${String(level.at('match').value)}`.trimStart();
      const required = [...inherited, ...requirementsOf(level)];
      if (level.has('routes')) return byRoute(level, required, match);
      return [[match, String(level.at('public').value) === 'true' ? [] : required]];
    });
}

/** A policy written in place is kept by one that has all its keys, since each key is one more rule. */
function isKept(requirement: unknown, by: readonly unknown[]): boolean {
  return by.some((other) =>
    isMap(requirement) && isMap(other)
      ? Object.entries(requirement).every(([key, rule]) => isKept(rule, [other[key]]))
      : isDeepStrictEqual(requirement, other),
  );
}

function routesThatLose(earlier: Setting, merged: Setting): string[] {
  const now = new Map<string, unknown[]>();
  for (const [match, required] of byRoute(merged, requirementsOf(merged.at('defaults'))))
    now.set(match, [...(now.get(match) ?? []), ...required]);
  const anywhere = [...new Set([...now.values()].flat())];
  return byRoute(earlier, [])
    .filter(([match, required]) => !required.every((each) => isKept(each, now.get(match) ?? anywhere)))
    .map(([match]) => match);
}

export function warnOfDroppedRequirements(earlier: Setting, later: Setting, merged: Setting): void {
  for (const section of ['defaults', 'api']) {
    const kept = requirementsOf(merged.at(section));
    if (!requirementsOf(earlier.at(section)).every((each) => isKept(each, kept)))
      later.at(section).at('require').warn(`drops what an earlier file requires; ${ADVICE}`);
  }
  const [first, ...others] = later.has('routes') ? routesThatLose(earlier, merged) : [];
  if (first === undefined) return;
  const more = others.length > 0 ? ` and ${others.length} more` : '';
  later.at('routes').warn(`drops what an earlier file requires on ${quoted(first)}${more}; ${ADVICE}`);
}
