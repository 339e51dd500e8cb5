import type { CelEnv, CelValue } from '@bufbuild/cel';
import { cel, type Library, PlainError } from './library.js';

/** A step is one call, one item of a list or map, or CHARACTERS_PER_STEP characters of text. */
const MAX_STEPS = 50_000;
const CHARACTERS_PER_STEP = 32;

/** Their work, or their result, can grow as the product of their operands' lengths. */
const MULTIPLYING = new Set(['matches', 'replace', 'join', 'indexOf', 'lastIndexOf']);

// Evaluation never waits, so one count serves all expressions.
let stepsLeft = 0;

export function resetSteps(): void {
  stepsLeft = MAX_STEPS;
}

/** The throw passes every `||` and loop, and ends the evaluation. */
export function spend(steps: number): void {
  stepsLeft -= steps;
  if (stepsLeft < 0) throw new PlainError(`it takes more than ${MAX_STEPS} steps`);
}

function lengthOf(value: CelValue | undefined): number {
  if (typeof value === 'string' || value instanceof Uint8Array) return value.length;
  return typeof value === 'object' && value !== null && 'size' in value ? value.size : 0;
}

function spendOnAllOf(library: Library, value: CelValue): void {
  if (typeof value === 'object' && (library.isCelList(value) || library.isCelMap(value))) {
    spend(value.size);
    for (const item of value.values()) spendOnAllOf(library, item);
  } else spend(lengthOf(value) / CHARACTERS_PER_STEP);
}

type Charge = (target: CelValue | undefined, args: readonly CelValue[]) => void;

function chargeFor(name: string, library: Library): Charge {
  // Every loop's range passes through dyn(), so a loop is paid for before it starts.
  if (name === 'dyn') return (_, [range]) => spend(1 + lengthOf(range));
  if (name === '_==_' || name === '_!=_' || name === 'format') {
    return (_, args) => {
      spend(1);
      spendOnAllOf(library, args[0] ?? null);
    };
  }
  if (name === '@in') {
    return (_, [item, holder = null]) => {
      if (!library.isCelList(holder)) spend(1);
      else if (typeof item === 'object') spendOnAllOf(library, holder);
      else spend(1 + holder.size / 4);
    };
  }
  if (name.startsWith('sets.')) {
    return (_, [a = null, b = null]) => {
      spendOnAllOf(library, a);
      spendOnAllOf(library, b);
      spend((lengthOf(a) * lengthOf(b)) / 4);
    };
  }
  if (name === '@has') return () => spend(1);
  const multiplies = MULTIPLYING.has(name);
  return (target, args) => {
    let length = 0;
    for (const argument of args) length += lengthOf(argument);
    if (name === 'join') spendOnAllOf(library, target ?? null);
    spend(
      1 + (multiplies ? lengthOf(target) * (length + 1) : lengthOf(target) + length) / CHARACTERS_PER_STEP,
    );
  };
}

/** The environment, with each call paid for before it is made. */
export function metered(env: CelEnv): CelEnv {
  const find: CelEnv['funcs']['find'] = (name) => {
    const group = env.funcs.find(name);
    if (!group) return undefined;
    const charge = chargeFor(name, cel());
    return {
      name,
      [Symbol.iterator]: () => group[Symbol.iterator](),
      call(id, target, args) {
        charge(target, args);
        return group.call(id, target, args);
      },
    };
  };
  return Object.create(env, { funcs: { value: Object.create(env.funcs, { find: { value: find } }) } });
}
