import type { CelError, CelResult } from '@bufbuild/cel';
import { messageOf } from '../../../common/errors.js';
import type { Context } from '../../../core/context.js';
import type { ValuePath } from '../reads.js';
import { type Analysis, analyze } from './analysis.js';
import { resetSteps } from './cost.js';
import { environment } from './functions.js';
import { cel, plainText, type Syntax } from './library.js';
import { parseExpression } from './parse.js';
import { call } from './syntax.js';
import { checkTypes } from './type-check.js';
import type { Type, Variables } from './types.js';
import { fieldsRead, variablesOf } from './variables.js';

export const MAX_EXPRESSION_LENGTH = 8192;

export interface Expression {
  readonly source: string;
  readonly paths: readonly ValuePath[];
  /** The paths without which it always fails. */
  readonly needs: readonly ValuePath[];
  readonly type: Type;
  /** The parts that can never work, each with its fix. They fail when they are evaluated. */
  readonly faults: readonly string[];
  /** It never throws: a failure is a CelError. */
  readonly evaluate: (context: Context) => CelResult;
  /** Why an evaluation failed, with none of the request's values. */
  readonly causeOf: (error: CelError) => string;
}

// Of the library's messages, only these are sure to quote no value.
const TYPES_ONLY = /^(found no matching overload|type mismatch|int (divide|modulus) by zero)/;

function causeFinder(fields: Analysis['fields']): Expression['causeOf'] {
  return ({ message, exprId = -1n }) => {
    const [field, name] = fields.get(exprId) ?? [];
    if (name && message === `field not found: ${field}`) return `${name} is absent`;
    if (/^(field not found|index \S+ out of bounds)/.test(message))
      return 'a key or index that it looks up is absent';
    return (
      plainText(message) ?? (TYPES_ONLY.test(message) ? message : 'a value is not of the form that it needs')
    );
  };
}

function evaluator(root: Syntax, paths: readonly ValuePath[]): Expression['evaluate'] {
  const run = cel().plan(environment(), root);
  const fields = fieldsRead(paths);
  return (context) => {
    // Each missing claim makes an Error, whose stack would cost more than the whole evaluation.
    const { stackTraceLimit } = Error;
    Error.stackTraceLimit = 0;
    resetSteps();
    try {
      return run(variablesOf(context, fields));
    } finally {
      Error.stackTraceLimit = stackTraceLimit;
    }
  };
}

/** The expression, or else its mistakes. */
export function compileExpression(source: string, variables: Variables): Expression | string[] {
  if (source.length > MAX_EXPRESSION_LENGTH) return [`is longer than ${MAX_EXPRESSION_LENGTH} characters`];
  try {
    const root = parseExpression(source);
    const { mistakes, paths, needs, loops, fields } = analyze(root, variables);
    if (mistakes.length > 0) return mistakes;
    const { type, faults } = checkTypes(root, variables);
    for (const loop of loops) loop.iterRange &&= call('dyn', loop.iterRange);
    return {
      source,
      paths,
      needs,
      type,
      faults,
      evaluate: evaluator(root, paths),
      causeOf: causeFinder(fields),
    };
  } catch (error) {
    if (error instanceof RangeError) return ['is nested too deeply'];
    return [`is not valid CEL: ${messageOf(error).replace(/^<input>:/, 'at ')}`];
  }
}
