import type { CelResult } from '@bufbuild/cel';
import { messageOf } from '../../../common/errors.js';
import type { Context } from '../../../core/context.js';
import type { ValuePath } from '../reads.js';
import { analyze } from './analysis.js';
import { resetSteps } from './cost.js';
import { environment } from './functions.js';
import { cel, type Syntax } from './library.js';
import { fieldsRead, variablesOf } from './variables.js';

export const MAX_EXPRESSION_LENGTH = 8192;

export interface Expression {
  readonly source: string;
  readonly paths: readonly ValuePath[];
  /** The paths without which it always fails. */
  readonly needs: readonly ValuePath[];
  /** It never throws: a failure is a CelError. */
  readonly evaluate: (context: Context) => CelResult;
}

function throughDyn(range: Syntax): Syntax {
  const call = { $typeName: 'cel.expr.Expr.Call' as const, function: 'dyn', args: [range] };
  return { ...range, exprKind: { case: 'callExpr', value: call } };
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
export function compileExpression(source: string): Expression | string[] {
  if (source.length > MAX_EXPRESSION_LENGTH) return [`is longer than ${MAX_EXPRESSION_LENGTH} characters`];
  try {
    const root = cel().parse(source).expr as Syntax;
    const { mistakes, paths, needs, loops } = analyze(root);
    if (mistakes.length > 0) return mistakes;
    for (const loop of loops) loop.iterRange &&= throughDyn(loop.iterRange);
    return { source, paths, needs, evaluate: evaluator(root, paths) };
  } catch (error) {
    if (error instanceof RangeError) return ['is nested too deeply'];
    return [`is not valid CEL: ${messageOf(error).replace(/^<input>:/, 'at ')}`];
  }
}
