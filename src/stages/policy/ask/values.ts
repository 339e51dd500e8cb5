// Turns the results of expressions into the parts of a question.
import type { CelResult, CelValue } from '@bufbuild/cel';
import type { Context } from '../../../core/context.js';
import type { Expression } from '../cel/expression.js';
import { cel } from '../cel/library.js';
import { inWords, isNumber } from '../cel/types.js';
import type { Protocol } from './protocols.js';

/** Why a request gives no question. It is thrown, and is no Error, since a stack would only cost time. */
export class Unaskable {
  readonly cause: string;

  constructor(cause: string) {
    this.cause = cause;
  }
}

export type Reader<T> = (context: Context) => T;

function resultOf({ evaluate, causeOf }: Expression, context: Context): CelValue {
  const result: CelResult = evaluate(context);
  if (cel().isCelError(result)) throw new Unaskable(causeOf(result));
  return result;
}

export function nameFault({ type }: Expression): string | undefined {
  if (isNumber(type) || type.name === 'string' || type.name === 'dyn') return undefined;
  return `gives ${inWords(type)}, where one text or whole number is needed`;
}

/** An id or an action. One that reads nothing is the author's own, and so may name a set, as `'eng#member'` does. */
export function nameReader(what: string, expression: Expression, protocol: Protocol): Reader<string> {
  const isWritten = expression.paths.length === 0;
  return (context) => {
    const value = resultOf(expression, context);
    const text = typeof value === 'bigint' || Number.isSafeInteger(value) ? String(value) : value;
    if (typeof text !== 'string' || text === '')
      throw new Unaskable(`${what} is empty, or is neither text nor a whole number`);
    if (isWritten || (text.isWellFormed() && protocol.isOneName(text))) return text;
    throw new Unaskable(
      `${what} has a character, such as # or *, that the authorizer may not read as part of one id`,
    );
  };
}

function toJson(value: CelValue): unknown {
  if (typeof value === 'string' || typeof value === 'boolean' || value === null) return value;
  const { isCelList, isCelMap, isCelUint, celType, TimestampSchema, toJson: messageToJson } = cel();
  if (typeof value === 'number' || typeof value === 'bigint' || isCelUint(value)) {
    const number = Number(isCelUint(value) ? value.value : value);
    if (Math.abs(number) <= Number.MAX_SAFE_INTEGER) return number;
  } else if (isCelList(value)) return Array.from(value, toJson);
  else if (isCelMap(value))
    return Object.fromEntries(Array.from(value, ([key, item]) => [String(key), toJson(item)]));
  else if (celType(value).name === TimestampSchema.typeName && 'message' in value)
    return messageToJson(value.desc, value.message);
  throw new TypeError();
}

/** A value that fails is not merely left out: a rule of the authorizer's that denies might need it. */
export function valuesReader(
  entries: readonly (readonly [string, Expression])[],
): Reader<Record<string, unknown> | undefined> {
  if (entries.length === 0) return () => undefined;
  return (context) => {
    const values = entries.map(([name, expression]) => {
      const result = resultOf(expression, context);
      try {
        return [name, toJson(result)] as const;
      } catch {
        throw new Unaskable(`the value of ${name} cannot be written exactly as JSON`);
      }
    });
    return Object.fromEntries(values.filter(([, value]) => value !== null));
  };
}
