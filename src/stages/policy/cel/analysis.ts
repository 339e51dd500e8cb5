import { messageOf } from '../../../common/errors.js';
import { suggestion } from '../../../common/suggest.js';
import { quoted } from '../../../common/values.js';
import { isTimeZone } from '../../../common/wall-clock.js';
import { distinctPaths, pathText, touches, type ValuePath } from '../reads.js';
import { compilePattern, environment } from './functions.js';
import { plainText, type Syntax } from './library.js';
import { type Call, childrenOf, type Loop, literalText } from './syntax.js';
import type { Variables } from './types.js';

/** Where the users of Istio, Envoy, OPA and Cerbos find the same values. */
const OTHER_SPELLINGS: Readonly<Record<string, string>> = {
  'request.auth': 'identity',
  'request.principal': 'identity',
  'request.resource': 'resource',
  'request.url_path': 'request.path',
  'source.principal': 'request.peer',
  'source.ip': 'request.ip',
  'source.address': 'request.ip',
  'input.attributes': 'request',
  'P.id': 'identity.subject',
  'P.roles': 'identity.roles',
  'P.attr': 'identity.claims',
  'R.attr': 'resource',
};
const TYPES = ['int', 'uint', 'double', 'bool', 'string', 'bytes', 'list', 'map', 'null_type', 'type'];
const MACROS = ['has', 'all', 'exists', 'exists_one', 'filter', 'map'];

interface Scope {
  /** The loop variables. */
  readonly locals: readonly string[];
  /** Whether the expression can hold even though this part fails. */
  readonly optional: boolean;
}

/** The value that a node names by constant steps alone, as `a.b['c']` does. `locals` are the loop variables. */
export function pathOf(node: Syntax | undefined, locals: readonly string[]): ValuePath | undefined {
  const kind = node?.exprKind;
  if (kind?.case === 'identExpr') return locals.includes(kind.value.name) ? undefined : [kind.value.name];
  return kind?.case === 'selectExpr'
    ? pathOf(kind.value.operand, locals)?.concat(kind.value.field)
    : undefined;
}

function pathMistake(path: ValuePath, variables: Variables): string | undefined {
  const [variable = '', field, name] = path;
  const ours = OTHER_SPELLINGS[`${variable}.${field}`];
  const type = variables.get(variable);
  if (!type) {
    if (field === undefined && TYPES.includes(variable)) return undefined;
    const owner = [...variables].find(([, { fields = {} }]) => Object.hasOwn(fields, variable))?.[0];
    const meant = owner ? `${owner}.${variable}` : ours;
    const hint = meant ? `; did you mean "${meant}"?` : suggestion(variable, variables.keys());
    return `${quoted(variable)} is not a CEL variable${hint}`;
  }
  const { fields } = type;
  if (!fields || field === undefined) return undefined;
  if (!Object.hasOwn(fields, field)) {
    const hint = ours ? `; did you mean "${ours}"?` : suggestion(field, Object.keys(fields));
    return `${variable} has no field ${quoted(field)}${hint}`;
  }
  if (name === undefined) return undefined;
  if (!['map', 'dyn'].includes(fields[field]?.name ?? ''))
    return `${pathText([variable, field])} has no fields`;
  if (field !== 'headers' || name === name.toLowerCase()) return undefined;
  return `header names are lower-case; did you mean ${quoted(name.toLowerCase())}?`;
}

function callMistake({ function: name, target, args }: Call): string | undefined {
  if (!/^[a-z]/i.test(name)) return undefined;
  const { funcs } = environment();
  const forms = [...(funcs.find(name) ?? [])];
  if (MACROS.includes(name))
    return `${name}() is written as ${name === 'has' ? 'has(a.b)' : `list.${name}(x, …)`}`;
  if (['orValue', 'hasValue'].includes(name))
    return `${name}() follows an optional field, as in a.?b.${name}(…)`;
  if (forms.length === 0) {
    const names = [...funcs].map((func) => func.name).filter((each) => /^[a-z][\w.]+$/i.test(each));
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
    return `matches() needs an RE2 pattern: ${plainText(messageOf(error)) ?? messageOf(error)}`;
  }
}

export interface Analysis {
  readonly mistakes: string[];
  readonly paths: readonly ValuePath[];
  /** The paths without which the expression always fails. */
  readonly needs: readonly ValuePath[];
  readonly loops: readonly Loop[];
  /** By a node's id: the field that it reads, and what to call the value if that is absent. */
  readonly fields: ReadonlyMap<bigint, readonly [field: string, name: string]>;
}

/** Finds what an expression reads, and the names in it that do not exist. */
export function analyze(root: Syntax, variables: Variables): Analysis {
  const mistakes: (string | undefined)[] = [];
  const paths: ValuePath[] = [];
  const needs: ValuePath[] = [];
  const tested: ValuePath[] = [];
  const loops: Loop[] = [];
  const fields = new Map<bigint, [string, string]>();

  const read = (path: ValuePath, scope: Scope, isTest: boolean): void => {
    mistakes.push(pathMistake(path, variables));
    if (!variables.has(path[0] ?? '')) return;
    paths.push(path);
    if (isTest) tested.push(path);
    else if (!scope.optional) needs.push(path);
  };

  const isMap = ([variable = '', field, ...deeper]: ValuePath): boolean => {
    const type = variables.get(variable);
    return deeper.length === 0 && (field === undefined ? type : type?.fields?.[field])?.name === 'map';
  };

  const visitCall = (call: Call, scope: Scope): void => {
    const key = call.function === '@in' ? literalText(call.args[0]) : undefined;
    const holder = key === undefined ? undefined : pathOf(call.args[1], scope.locals);
    if (key !== undefined && holder && isMap(holder)) {
      read([...holder, key], scope, true);
      return;
    }
    mistakes.push(callMistake(call));
    const optional = scope.optional || call.function === '_||_' || call.function === '_?_:_';
    for (const child of [call.target, ...call.args]) visit(child, { ...scope, optional });
  };

  const nameFields = (node: Syntax | undefined, locals: readonly string[]): void => {
    if (node?.exprKind.case !== 'selectExpr') return;
    const { field, operand } = node.exprKind.value;
    const path = pathOf(node, locals);
    fields.set(node.id, [field, path ? pathText(path) : `the field ${field}`]);
    if (path) nameFields(operand, locals);
  };

  const visit = (node: Syntax | undefined, scope: Scope): void => {
    if (!node) return;
    const kind = node.exprKind;
    const path = pathOf(node, scope.locals);
    nameFields(node, scope.locals);
    if (path) read(path, scope, kind.case === 'selectExpr' && kind.value.testOnly);
    else if (kind.case === 'callExpr') visitCall(kind.value, scope);
    else if (kind.case === 'comprehensionExpr') {
      const { iterRange, iterVar, accuVar, loopStep } = kind.value;
      loops.push(kind.value);
      visit(iterRange, scope);
      visit(loopStep, { locals: [...scope.locals, iterVar, accuVar], optional: true });
    } else {
      if (kind.case === 'structExpr' && kind.value.messageName)
        mistakes.push(`${quoted(kind.value.messageName)} is not a CEL type`);
      for (const child of childrenOf(node)) visit(child, scope);
    }
  };

  visit(root, { locals: [], optional: false });
  return {
    mistakes: [...new Set(mistakes)].filter((mistake) => mistake !== undefined),
    paths: distinctPaths(paths),
    needs: needs.filter((path) => path[0] === 'resource' || !touches(tested, ...path)),
    loops,
    fields,
  };
}
