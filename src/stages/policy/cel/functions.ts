import type { CelEnv, CelFunc, CelList, CelValue } from '@bufbuild/cel';
import { LRUCache } from 'lru-cache';
import { type LinearRegExp, linearRegExp } from '../../../common/linear-regexp.js';
import { wallClock } from '../../../common/wall-clock.js';
import { metered, spend } from './cost.js';
import { equalityFunctions } from './equality.js';
import { cel, PlainError } from './library.js';
import { networkExtension } from './network.js';

const MAX_PATTERNS_CACHED = 256;
export const MAX_PATTERN_LENGTH = 1024;

const ARITHMETIC: Readonly<Record<string, (left: number, right: number) => number>> = {
  '_+_': (left, right) => left + right,
  '_-_': (left, right) => left - right,
  '_*_': (left, right) => left * right,
  '_/_': (left, right) => left / right,
  '_%_': (left, right) => left % right,
};

const DATE_PARTS: Readonly<Record<string, (date: Date) => number>> = {
  getFullYear: (date) => date.getUTCFullYear(),
  getMonth: (date) => date.getUTCMonth(),
  getDate: (date) => date.getUTCDate(),
  getDayOfMonth: (date) => date.getUTCDate() - 1,
  getDayOfWeek: (date) => date.getUTCDay(),
  getDayOfYear: (date) => Math.floor((date.getTime() - Date.UTC(date.getUTCFullYear(), 0)) / 86_400_000),
  getHours: (date) => date.getUTCHours(),
  getMinutes: (date) => date.getUTCMinutes(),
};

function finite(value: number): number {
  if (Number.isFinite(value)) return value;
  throw new PlainError('a value is not a finite number');
}

/** JSON has only doubles, and `claims.level + 1` should work. Text that is no number must not become 0 or NaN. */
function numberFunctions(): CelFunc[] {
  const { celFunc, CelScalar } = cel();
  const { INT, DOUBLE, STRING } = CelScalar;
  return [
    ...Object.entries(ARITHMETIC).flatMap(([name, apply]) => [
      celFunc(name, [DOUBLE, DOUBLE], DOUBLE, (left, right) => finite(apply(left, right))),
      celFunc(name, [DOUBLE, INT], DOUBLE, (left, right) => finite(apply(left, Number(right)))),
      celFunc(name, [INT, DOUBLE], DOUBLE, (left, right) => finite(apply(Number(left), right))),
    ]),
    celFunc('double', [STRING], DOUBLE, (text) =>
      finite(/^[-+.\de]+$/i.test(text) ? Number(text) : Number.NaN),
    ),
    celFunc('int', [STRING], INT, (text) => {
      if (/^[-+]?\d{1,19}$/.test(text) && BigInt.asIntN(64, BigInt(text)) === BigInt(text))
        return BigInt(text);
      throw new PlainError('int() was given text that is not a whole number');
    }),
  ];
}

/** The library reads `timestamp(n)` as milliseconds, and works out dates through the machine's own zone. */
function timeFunctions(): CelFunc[] {
  const { celFunc, celMethod, CelScalar, objectType, timestampFromMs, TimestampSchema } = cel();
  const { INT, DOUBLE, STRING } = CelScalar;
  const TIMESTAMP = objectType(TimestampSchema);
  return [
    celFunc('timestamp', [INT], TIMESTAMP, (seconds) => timestampFromMs(Number(seconds) * 1000)),
    celFunc('timestamp', [DOUBLE], TIMESTAMP, (seconds) => timestampFromMs(Math.round(seconds * 1000))),
    ...Object.entries(DATE_PARTS).flatMap(([name, part]) => {
      const read = (seconds: bigint, zone: string): bigint =>
        BigInt(part(wallClock(zone)(Number(seconds) * 1000)));
      return [
        celMethod(name, TIMESTAMP, [], INT, function () {
          return read(this.message.seconds, 'UTC');
        }),
        celMethod(name, TIMESTAMP, [STRING], INT, function (zone) {
          return read(this.message.seconds, zone);
        }),
      ];
    }),
  ];
}

/** The library nests joined lists, so `filter` and `map` over a long one overflow the stack. */
function flatConcatenation(): CelFunc {
  const { celFunc, celList, CelScalar, listType } = cel();
  const LIST = listType(CelScalar.DYN);
  const arrays = new WeakMap<CelList, CelValue[]>();
  return celFunc('_+_', [LIST, LIST], LIST, (left, right) => {
    const items = (arrays.get(left) ?? [...left]).concat([...right]);
    const list = celList(items);
    arrays.set(list, items);
    return list;
  });
}

/** What rewritten expressions call. No source can name them. */
function internalFunctions(): CelFunc[] {
  const { celFunc, CelScalar, isCelList, isCelMap, listType, mapType } = cel();
  const { BOOL, DOUBLE, DYN, INT, STRING } = CelScalar;
  return [
    celFunc('@fail', [STRING], DYN, (cause) => {
      throw new PlainError(cause);
    }),
    // To the library, a list has no field, so `!has(org.blocked)` would pass for `[{ blocked: true }]`.
    celFunc('@fieldsOf', [DYN, STRING], DYN, (holder, field) => {
      if (!isCelList(holder)) return holder;
      spend(holder.size / 4);
      if (![...holder].some((item) => isCelMap(item) && item.has(field))) return holder;
      throw new PlainError('a list is tested for a field that its items have; use exists() or all()');
    }),
    ...[INT, DOUBLE].map((index) =>
      celFunc('@has', [listType(DYN), index], BOOL, (list, at) => at >= 0 && at < list.size),
    ),
    ...[STRING, INT, DOUBLE, BOOL].map((key) =>
      celFunc('@has', [mapType(DYN, DYN), key], BOOL, (map, name) => map.has(name)),
    ),
  ];
}

export function compilePattern(pattern: string): LinearRegExp {
  if (pattern.length <= MAX_PATTERN_LENGTH) return linearRegExp(pattern);
  throw new PlainError(`a pattern is longer than ${MAX_PATTERN_LENGTH} characters`);
}

let shared: CelEnv | undefined;

/** Standard CEL with its extensions for strings, sets and addresses. */
export function environment(): CelEnv {
  if (shared) return shared;
  const { celEnv, strings } = cel();
  const patterns = new LRUCache<string, LinearRegExp>({
    max: MAX_PATTERNS_CACHED,
    memoMethod: compilePattern,
  });
  const { registry, funcs: networkFunctions } = networkExtension();
  const funcs = [
    ...strings,
    ...numberFunctions(),
    ...timeFunctions(),
    ...equalityFunctions(),
    ...networkFunctions,
    ...internalFunctions(),
    flatConcatenation(),
  ];
  shared = metered(celEnv({ funcs, registry, re2: { compile: (pattern) => patterns.memo(pattern) } }));
  return shared;
}
