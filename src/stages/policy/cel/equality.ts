// The types of claims and resources are known only when a request comes. To CEL, "0" differs from 0, so
// `claims.level != 0` would pass for it. Values that differ only in their type cannot be compared instead.
import type { CelFunc, CelList, CelValue } from '@bufbuild/cel';
import { spend } from './cost.js';
import { cel, PlainError } from './library.js';

const TEXT_OR_NOT =
  'text is compared with the number or boolean that it spells; convert one with int() or string()';
const LIST_OR_ITEM = 'a list is compared with one of its items; use `in`';

function spells(text: CelValue, value: CelValue): boolean {
  if (typeof text !== 'string') return false;
  if (typeof value === 'boolean') return text.toLowerCase() === String(value);
  if (typeof value !== 'number' && typeof value !== 'bigint') return false;
  return /^-?\d+(\.\d+)?$/.test(text) && Number(text) === Number(value);
}

/** `==`, `!=`, `in`, and the `sets` extension. */
export function equalityFunctions(): CelFunc[] {
  const { celEnv, celFunc, CelScalar, isCelError, isCelList, listType } = cel();
  const { BOOL, DYN } = CelScalar;
  const LIST = listType(DYN);
  const standard = celEnv().funcs.find('_==_');

  /** Whether they are equal; or else why they cannot be compared. */
  const compare = (a: CelValue, b: CelValue): boolean | string => {
    if (typeof a === 'string' && typeof b === 'string') return a === b;
    const equal = standard?.call(0, undefined, [a, b]);
    if (isCelError(equal)) throw equal;
    if (equal) return true;
    if (spells(a, b) || spells(b, a)) return TEXT_OR_NOT;
    const [list, item] = isCelList(a) ? [a, b] : [b, a];
    if (!isCelList(list) || typeof item === 'object') return false;
    spend(list.size / 4);
    return search(item, list) !== false && LIST_OR_ITEM;
  };

  const search = (item: CelValue, list: CelList): boolean | string => {
    let mismatch: false | string = false;
    for (const each of list) {
      const result = compare(item, each);
      if (result === true) return true;
      mismatch ||= result;
    }
    return mismatch;
  };

  const orThrow = (result: boolean | string): boolean => {
    if (typeof result === 'string') throw new PlainError(result);
    return result;
  };
  const isIn = (list: CelList) => (item: CelValue) => orThrow(search(item, list));
  const contains = (list: CelList, items: CelList): boolean => [...items].every(isIn(list));

  return [
    celFunc('_==_', [DYN, DYN], BOOL, (a, b) => orThrow(compare(a, b))),
    celFunc('_!=_', [DYN, DYN], BOOL, (a, b) => !orThrow(compare(a, b))),
    celFunc('@in', [DYN, LIST], BOOL, (item, list) => orThrow(search(item, list))),
    celFunc('sets.contains', [LIST, LIST], BOOL, contains),
    celFunc('sets.equivalent', [LIST, LIST], BOOL, (a, b) => contains(a, b) && contains(b, a)),
    celFunc('sets.intersects', [LIST, LIST], BOOL, (a, b) => [...a].some(isIn(b))),
  ];
}
