import type { CelResult } from '@bufbuild/cel';
import { shortened } from '../../../common/values.js';
import type { TextExpression } from '../../../core/snapshot.js';
import { pathText, reading, touches } from '../reads.js';
import { leaf, type Rule, unevaluated, unmet } from '../rule.js';
import type { Expression } from './expression.js';
import { cel } from './library.js';
import { inWords, isNumber, type Type } from './types.js';

const MAX_LABEL_LENGTH = 200;

/** What a header or parameter is compared with may be a secret, so such an expression is not quoted. */
function labelOf({ source, paths }: Expression): string {
  if (touches(paths, 'request', 'headers') || touches(paths, 'request', 'query'))
    return `when (on ${paths.map(pathText).join(', ')})`;
  const line = source.trim().replace(/\s+/g, ' ');
  return `when (${shortened(line, MAX_LABEL_LENGTH)})`;
}

export function conditionFault({ type }: Expression): string | undefined {
  return ['dyn', 'bool'].includes(type.name)
    ? undefined
    : `gives ${inWords(type)}, and not true or false; compare it with something`;
}

function hasText(type: Type): boolean {
  return isNumber(type) || ['dyn', 'bool', 'string'].includes(type.name);
}

export function textFault({ type }: Expression): string | undefined {
  const single = type.name === 'list' ? type.item : type;
  if (!single || hasText(single)) return undefined;
  const fix = ['map', 'list'].includes(single.name) ? 'pick a value inside it' : 'convert it with string()';
  return `gives ${inWords(single)} where text is needed; ${fix}`;
}

export function whenRule(expression: Expression): Rule {
  const { isCelError } = cel();
  const { evaluate, causeOf, paths, needs } = expression;
  const label = labelOf(expression);
  const no = unmet(label);
  const check: Rule['check'] = (context) => {
    const result = evaluate(context);
    if (typeof result === 'boolean') return result ? undefined : no;
    return unevaluated(label, isCelError(result) ? causeOf(result) : 'it is neither true nor false');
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
