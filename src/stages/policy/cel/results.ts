import type { CelError, CelResult } from '@bufbuild/cel';
import { shortened } from '../../../common/values.js';
import type { TextExpression } from '../../../core/snapshot.js';
import { pathText, reading, touches } from '../reads.js';
import { leaf, type Rule, unevaluated, unmet } from '../rule.js';
import type { Expression } from './expression.js';
import { cel, PlainError } from './library.js';

const MAX_LABEL_LENGTH = 200;

/** What a header or parameter is compared with may be a secret, so such an expression is not quoted. */
function labelOf({ source, paths }: Expression): string {
  if (touches(paths, 'request', 'headers') || touches(paths, 'request', 'query'))
    return `when (on ${paths.map(pathText).join(', ')})`;
  const line = source.trim().replace(/\s+/g, ' ');
  return `when (${shortened(line, MAX_LABEL_LENGTH)})`;
}

// Of the library's messages, only these are sure to quote no value.
const TYPES_ONLY = /^(found no matching overload|type mismatch|int (divide|modulus) by zero)/;

function causeOf(error: CelError, { source, paths }: Expression): string {
  const { message, cause } = error;
  if (cause instanceof PlainError || TYPES_ONLY.test(message)) return message;
  const field = /^field not found: (.*)$/s.exec(message)?.[1];
  if (field === undefined) return 'a value is not of the form that it needs';
  const path = paths.find((each) => each.includes(field));
  if (path) return `${pathText(path.slice(0, path.indexOf(field) + 1))} is absent`;
  return source.includes(`.${field}`) ? `the field ${field} is absent` : 'a key that it looks up is absent';
}

export function whenRule(expression: Expression): Rule {
  const { isCelError } = cel();
  const { evaluate, paths, needs } = expression;
  const label = labelOf(expression);
  const no = unmet(label);
  const check: Rule['check'] = (context) => {
    const result = evaluate(context);
    if (typeof result === 'boolean') return result ? undefined : no;
    return unevaluated(
      label,
      isCelError(result) ? causeOf(result, expression) : 'it is neither true nor false',
    );
  };
  return leaf(label, paths, check, needs);
}

export function textExpression({ evaluate, paths }: Expression): TextExpression {
  const { isCelList, isCelUint } = cel();
  const textOf = (value: CelResult): string | undefined => {
    if (typeof value !== 'object') return String(value);
    return isCelUint(value) ? String(value.value) : undefined;
  };
  return reading<TextExpression>(paths, (context) => {
    const result = evaluate(context);
    if (!isCelList(result)) return textOf(result);
    try {
      const items = Array.from(result, textOf);
      return items.every((item) => item !== undefined) ? items : undefined;
    } catch {
      // A list's items are read only now, and an inexact number throws.
      return undefined;
    }
  });
}
