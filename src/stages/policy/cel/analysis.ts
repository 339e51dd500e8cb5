import { messageOf } from '../../../common/errors.js';
import { suggestion } from '../../../common/suggest.js';
import { quoted } from '../../../common/values.js';
import { distinctPaths, pathText, touches, type ValuePath } from '../reads.js';
import { IDENTITY_FIELDS, REQUEST_FIELDS } from '../values.js';
import { isTimeZone } from '../wall-clock.js';
import { compilePattern, environment } from './functions.js';
import type { Syntax } from './library.js';

const VARIABLES = ['identity', 'params', 'resource', 'request'];
const FIELDS = new Map<string, readonly string[]>([
  ['identity', IDENTITY_FIELDS],
  ['request', REQUEST_FIELDS],
]);
const MAP_FIELDS = ['claims', 'headers', 'query'];
const TYPES = ['int', 'uint', 'double', 'bool', 'string', 'bytes', 'list', 'map', 'null_type', 'type'];
const MACROS = ['has', 'all', 'exists', 'exists_one', 'filter', 'map'];

type Call = Extract<Syntax['exprKind'], { case: 'callExpr' }>['value'];

interface Scope {
  /** The loop variables. */
  readonly locals: readonly string[];
  /** Whether the expression can hold even though this part fails. */
  readonly optional: boolean;
}

function literalText(node: Syntax | undefined): string | undefined {
  const constant = node?.exprKind.case === 'constExpr' ? node.exprKind.value.constantKind : undefined;
  return constant?.case === 'stringValue' ? constant.value : undefined;
}

/** The value that a node names by constant steps alone, as `a.b['c']` does. */
function pathOf(node: Syntax | undefined, scope: Scope): ValuePath | undefined {
  const kind = node?.exprKind;
  const inside = (holder: Syntax | undefined, step: string | undefined): ValuePath | undefined =>
    step === undefined ? undefined : pathOf(holder, scope)?.concat(step);
  if (kind?.case === 'identExpr')
    return scope.locals.includes(kind.value.name) ? undefined : [kind.value.name];
  if (kind?.case === 'selectExpr') return inside(kind.value.operand, kind.value.field);
  if (kind?.case !== 'callExpr' || kind.value.function !== '_[_]') return undefined;
  return inside(kind.value.args[0], literalText(kind.value.args[1]));
}

function pathMistake(path: ValuePath): string | undefined {
  const [variable = '', field, name] = path;
  if (!VARIABLES.includes(variable)) {
    if (field === undefined && TYPES.includes(variable)) return undefined;
    const owner = [...FIELDS].find(([, fields]) => fields.includes(variable))?.[0];
    const hint = owner ? `; did you mean "${owner}.${variable}"?` : suggestion(variable, VARIABLES);
    return `${quoted(variable)} is not a CEL variable${hint}`;
  }
  const fields = FIELDS.get(variable);
  if (!fields || field === undefined) return undefined;
  if (!fields.includes(field)) return `${variable} has no field ${quoted(field)}${suggestion(field, fields)}`;
  if (name === undefined) return undefined;
  if (!MAP_FIELDS.includes(field)) return `${pathText([variable, field])} has no fields`;
  if (field !== 'headers' || name === name.toLowerCase()) return undefined;
  return `header names are lower-case; did you mean ${quoted(name.toLowerCase())}?`;
}

function callMistake({ function: name, target, args }: Call): string | undefined {
  if (!/^[a-z]/i.test(name)) return undefined;
  const { funcs } = environment();
  const forms = [...(funcs.find(name) ?? [])];
  if (MACROS.includes(name))
    return `${name}() is written as ${name === 'has' ? 'has(a.b)' : `list.${name}(x, …)`}`;
  if (forms.length === 0) {
    const names = [...funcs].map((func) => func.name).filter((each) => /^[a-z]\w+$/i.test(each));
    return `${quoted(name)} is not a CEL function${suggestion(name, new Set([...MACROS, ...names]))}`;
  }
  if (!forms.some((form) => !form.target === !target && form.arguments.length === args.length))
    return `${name}() is written as ${forms.map((form) => form.id).join(' or ')}`;
  const literal = literalText(args[0]);
  if (literal === undefined) return undefined;
  if (name.startsWith('get') && !isTimeZone(literal)) return `${quoted(literal)} is not a time zone`;
  try {
    if (name === 'matches') compilePattern(literal);
    return undefined;
  } catch (error) {
    return `matches() needs an RE2 pattern: ${messageOf(error)}`;
  }
}

export interface Analysis {
  readonly mistakes: string[];
  readonly paths: readonly ValuePath[];
  /** The paths without which the expression always fails. */
  readonly needs: readonly ValuePath[];
  readonly loops: readonly Extract<Syntax['exprKind'], { case: 'comprehensionExpr' }>['value'][];
}

/** Finds what an expression reads, and the names in it that do not exist. */
export function analyze(root: Syntax): Analysis {
  const mistakes: (string | undefined)[] = [];
  const paths: ValuePath[] = [];
  const needs: ValuePath[] = [];
  const tested: ValuePath[] = [];
  const loops: Analysis['loops'][number][] = [];

  const read = (path: ValuePath, scope: Scope, isTest: boolean): void => {
    mistakes.push(pathMistake(path));
    if (!VARIABLES.includes(path[0] ?? '')) return;
    paths.push(path);
    if (isTest) tested.push(path);
    else if (!scope.optional) needs.push(path);
  };

  const visitCall = (call: Call, scope: Scope): void => {
    const key = call.function === '@in' ? literalText(call.args[0]) : undefined;
    const holder = key === undefined ? undefined : pathOf(call.args[1], scope);
    const isMap = holder?.length === 1 || (holder?.length === 2 && MAP_FIELDS.includes(holder[1] ?? ''));
    if (key !== undefined && holder && isMap && holder[0] !== 'resource') {
      read([...holder, key], scope, true);
      return;
    }
    const isQuote = call.function === 'quote' && pathOf(call.target, scope)?.join() === 'strings';
    if (!isQuote) mistakes.push(callMistake(call));
    const optional = scope.optional || call.function === '_||_' || call.function === '_?_:_';
    for (const child of isQuote ? call.args : [call.target, ...call.args])
      visit(child, { ...scope, optional });
  };

  const visit = (node: Syntax | undefined, scope: Scope): void => {
    const kind = node?.exprKind;
    const path = pathOf(node, scope);
    if (path) read(path, scope, kind?.case === 'selectExpr' && kind.value.testOnly);
    else if (kind?.case === 'selectExpr') visit(kind.value.operand, scope);
    else if (kind?.case === 'callExpr') visitCall(kind.value, scope);
    else if (kind?.case === 'listExpr') for (const item of kind.value.elements) visit(item, scope);
    else if (kind?.case === 'structExpr') {
      if (kind.value.messageName) mistakes.push(`${quoted(kind.value.messageName)} is not a CEL type`);
      for (const { keyKind, value } of kind.value.entries) {
        if (keyKind.case === 'mapKey') visit(keyKind.value, scope);
        visit(value, scope);
      }
    } else if (kind?.case === 'comprehensionExpr') {
      const { iterRange, iterVar, accuVar, loopStep } = kind.value;
      loops.push(kind.value);
      visit(iterRange, scope);
      visit(loopStep, { locals: [...scope.locals, iterVar, accuVar], optional: true });
    }
  };

  visit(root, { locals: [], optional: false });
  return {
    mistakes: [...new Set(mistakes)].filter((mistake) => mistake !== undefined),
    paths: distinctPaths(paths),
    needs: needs.filter((path) => path[0] === 'resource' || !touches(tested, ...path)),
    loops,
  };
}
