// Finds the parts of an expression that can never work. It reports only what is sure: claims and resources may
// be anything, and so pass.
import type { CelType } from '@bufbuild/cel';
import { pathText } from '../reads.js';
import { pathOf } from './analysis.js';
import { resetSteps } from './cost.js';
import { environment } from './functions.js';
import { type Extent, IMPOSSIBLE_RESULTS } from './impossible.js';
import { cel, type Syntax } from './library.js';
import { type Call, call, constantOf, failure, type Loop, literal, nameOf, nodesOf } from './syntax.js';
import {
  BOOL,
  DYN,
  either,
  inWords,
  isNumber,
  listOf,
  mayEqual,
  STRING,
  TIMESTAMP,
  type Type,
  type Variables,
} from './types.js';

const CONSTANT_TYPES: Readonly<Record<string, string>> = {
  stringValue: 'string',
  bytesValue: 'bytes',
  boolValue: 'bool',
  int64Value: 'int',
  uint64Value: 'uint',
  doubleValue: 'double',
  nullValue: 'null_type',
};

const TEXT_TESTS: Readonly<Record<string, Extent>> = {
  startsWith: 'start',
  endsWith: 'part',
  contains: 'part',
};

/** The functions that read a literal, and what each takes. */
const LITERAL_FORMS: Readonly<Record<string, string>> = {
  duration: "h, m, s or ms, as in '36h'",
  timestamp: "a full time, as in '2027-01-31T00:00:00Z'",
  ip: "one address, as in '10.0.0.1'",
  cidr: "a network, as in '10.0.0.0/8'",
};

interface Operand {
  readonly node: Syntax;
  readonly type: Type;
}

/** A literal as text, whatever its type. */
function spelling(node: Syntax): string | undefined {
  const constant = constantOf(node);
  return constant && constant.case !== 'nullValue' ? String(constant.value) : undefined;
}

/** No literal is quoted: what a header is compared with may be a secret. */
function described({ node, type }: Operand): string {
  const path = pathOf(node, []);
  return path && type !== DYN ? `${pathText(path)} (${inWords(type)})` : inWords(type);
}

/** How to make two types meet. */
function conversionFor(operands: readonly Operand[]): string {
  const text = operands.find(({ type }) => type.name === 'string');
  const path = text && pathOf(text.node, []);
  const name = path ? pathText(path) : '…';
  const has = (typeName: string): boolean => operands.some(({ type }) => type.name === typeName);
  if (has(TIMESTAMP.name)) return '; use timestamp(…) or duration(…)';
  if (has('google.protobuf.Duration')) return "; use duration('5m')";
  if (!text) return '';
  if (operands.some(({ type }) => isNumber(type))) return `; write int(${name}), or make the number text`;
  if (has('list')) return '; write ITEM in LIST';
  if (has('net.IP')) return `; write ip(${name})`;
  return has('bool') ? "; write 'true' or 'false' in quotes" : '';
}

function accepts(declared: CelType | undefined, { name }: Type): boolean {
  return name === 'dyn' || declared?.name === 'dyn' || declared?.name === name;
}

class TypeChecker {
  readonly faults = new Set<string>();
  readonly #nodes: readonly Syntax[];

  constructor(root: Syntax) {
    this.#nodes = nodesOf(root);
  }

  typeOf(node: Syntax | undefined, scope: Variables): Type {
    const kind = node?.exprKind;
    switch (kind?.case) {
      case 'constExpr':
        return { name: CONSTANT_TYPES[kind.value.constantKind.case ?? ''] ?? 'dyn' };
      case 'identExpr':
        return scope.get(kind.value.name) ?? { name: 'type' };
      case 'selectExpr': {
        const { operand, field, testOnly } = kind.value;
        const type = this.#field(node as Syntax, this.#operand(operand as Syntax, scope), field);
        return testOnly ? BOOL : type;
      }
      case 'listExpr':
        return listOf(this.#common(kind.value.elements, scope));
      case 'structExpr': {
        const { entries } = kind.value;
        const keys = entries.map(({ keyKind }) => (keyKind.case === 'mapKey' ? keyKind.value : undefined));
        return {
          name: 'map',
          key: this.#common(keys, scope),
          item: this.#common(
            entries.map(({ value }) => value),
            scope,
          ),
        };
      }
      case 'comprehensionExpr':
        return this.#loop(kind.value, scope);
      case 'callExpr':
        return this.#call(node as Syntax, kind.value, scope);
      default:
        return DYN;
    }
  }

  #operand(node: Syntax, scope: Variables): Operand {
    return { node, type: this.typeOf(node, scope) };
  }

  #common(nodes: readonly (Syntax | undefined)[], scope: Variables): Type | undefined {
    return nodes.map((node) => this.typeOf(node, scope)).reduce(either, undefined);
  }

  /** For a part that fails by itself when it is evaluated. */
  #report(fault: string): Type {
    this.faults.add(fault);
    return DYN;
  }

  /** For a test that would quietly miss. A match still counts, and a miss becomes a failure. */
  #failOnMiss(node: Syntax, fault: string | undefined, isNegated = false): Type {
    if (fault === undefined) return BOOL;
    this.faults.add(fault);
    node.exprKind = call(isNegated ? '_&&_' : '_||_', { ...node }, failure(fault)).exprKind;
    return BOOL;
  }

  #field(node: Syntax, holder: Operand, field: string): Type {
    const { name, key, fields, item = DYN } = holder.type;
    const test = node.exprKind.case === 'selectExpr' && node.exprKind.value.testOnly && node.exprKind.value;
    if (test && name === 'dyn') test.operand = call('@fieldsOf', holder.node, literal(field));
    // The library's timestamps and durations have `seconds` and `nanos`.
    if (name === 'dyn' || name.startsWith('google.')) return DYN;
    const fault =
      name === 'map' ? key?.impossible?.(field, 'whole')?.why : `${described(holder)} has no fields`;
    if (fault === undefined) return fields?.[field] ?? item;
    return test ? this.#failOnMiss(node, fault) : this.#report(fault);
  }

  #loop({ iterRange, iterVar, accuVar, accuInit, loopStep, result }: Loop, scope: Variables): Type {
    const range = this.#operand(iterRange as Syntax, scope);
    const { name, key, item } = range.type;
    if (!['dyn', 'list', 'map'].includes(name)) this.#report(`${described(range)} is not a list`);
    const start = this.typeOf(accuInit, scope);
    const inner = new Map(scope).set(accuVar, start).set(iterVar, (name === 'map' ? key : item) ?? DYN);
    return this.typeOf(result, inner.set(accuVar, either(start, this.typeOf(loopStep, inner)) ?? DYN));
  }

  #call(node: Syntax, { function: name, target, args }: Call, scope: Variables): Type {
    const operands = (target ? [target, ...args] : args).map((each) => this.#operand(each, scope));
    const [first, second, third] = operands as [Operand, Operand, Operand];
    switch (name) {
      case '_&&_':
      case '_||_':
        for (const operand of operands) this.#expectBool(operand);
        return BOOL;
      case '_?_:_':
        this.#expectBool(first);
        return either(second.type, third.type) ?? DYN;
      case '_[_]':
        return this.#index(first, second);
      case '_==_':
      case '_!=_':
        if (name === '_==_') this.#warnOfNull(first, second);
        return this.#failOnMiss(node, this.#neverEqual(first, second), name === '_!=_');
      case '@in':
        if (second.type.name === 'string')
          return this.#report('`in` does not look inside text; use contains()');
        this.#overload(name, false, operands);
        return this.#failOnMiss(node, this.#neverIn(first, second));
      default:
        return this.#function(node, name, target !== undefined, operands);
    }
  }

  #function(node: Syntax, name: string, isMethod: boolean, operands: readonly Operand[]): Type {
    const [first, second] = operands as [Operand, Operand | undefined];
    const result = this.#overload(name, isMethod, operands);
    const extent = TEXT_TESTS[name];
    if (extent && second) return this.#failOnMiss(node, this.#impossible(first, second, extent));
    if (LITERAL_FORMS[name] && constantOf(first.node)) {
      resetSteps();
      if (cel().isCelError(cel().plan(environment(), node)()))
        this.#report(`${name}() takes ${LITERAL_FORMS[name]}`);
    }
    if (name.startsWith('sets.') && second && !mayEqual(first.type, second.type))
      this.#report(`the items of the two lists in ${name}() are of different types`);
    if (name === 'split') return listOf(STRING);
    if (result.name === 'list') {
      const items = operands.map(({ type }) => (type.name === 'list' ? type.item : DYN));
      return listOf(items.reduce(either, undefined));
    }
    const impossible = IMPOSSIBLE_RESULTS[name];
    return impossible ? { ...result, impossible } : result;
  }

  #overload(name: string, isMethod: boolean, operands: readonly Operand[]): Type {
    const forms = [...(environment().funcs.find(name) ?? [])].filter((form) => {
      const declared = form.target ? [form.target, ...form.arguments] : form.arguments;
      if (Boolean(form.target) !== isMethod || declared.length !== operands.length) return false;
      return operands.every(({ type }, index) => accepts(declared[index], type));
    });
    const [only, ...others] = new Set(forms.map(({ result }) => result.name));
    if (only !== undefined) return others.length > 0 || only === 'dyn' ? DYN : { name: only };
    const isOperator = !/^[a-z]/i.test(name);
    const label = isOperator ? name.replace(/[_@]/g, '') : `${name}()`;
    const fix = isOperator || operands[0]?.type.name === 'list' ? conversionFor(operands) : '';
    return this.#report(`${label} does not take ${operands.map(described).join(' and ')}${fix}`);
  }

  #expectBool(operand: Operand): void {
    if (!['dyn', 'bool'].includes(operand.type.name))
      this.#report(`${described(operand)} is neither true nor false; compare it, or test for it with has()`);
  }

  #index(holder: Operand, index: Operand): Type {
    const { name, key, item = DYN } = holder.type;
    if (name === 'dyn') return DYN;
    if (name !== 'list' && name !== 'map') return this.#report(`${described(holder)} is not a list or a map`);
    if (mayEqual(name === 'list' ? { name: 'int' } : key, index.type)) return item;
    return this.#report(`${described(holder)} has nothing under ${described(index)}`);
  }

  /** It fails for an absent value already, so nothing changes. */
  #warnOfNull(value: Operand, other: Operand): void {
    if (other.type.name === 'null_type' && value.type.name === 'string' && pathOf(value.node, []))
      this.#report(
        `${described(value)} is never null, and reading it fails if it is absent; test with has()`,
      );
  }

  /** Whether another literal is spelt so, as in `method == 'get' || method == 'GET'`. */
  #isAlsoWritten(text: string | undefined, except: Syntax): boolean {
    const type = constantOf(except)?.case;
    const isOther = (node: Syntax): boolean => spelling(except) !== text || constantOf(node)?.case !== type;
    return text !== undefined && this.#nodes.some((node) => spelling(node) === text && isOther(node));
  }

  #impossible({ type }: Operand, { node }: Operand, extent: Extent): string | undefined {
    const text = spelling(node);
    const found = text ? type.impossible?.(text, extent) : undefined;
    return this.#isAlsoWritten(found?.meant, node) ? undefined : found?.why;
  }

  /** `type(claims.n) == int`, with no `double` beside it. */
  #isJsonInt({ node: { exprKind: kind } }: Operand, other: Operand): boolean {
    if (nameOf(other.node) !== 'int' || kind.case !== 'callExpr' || kind.value.function !== 'type')
      return false;
    const [variable] = pathOf(kind.value.args[0], []) ?? [];
    return (
      ['identity', 'resource'].includes(variable ?? '') &&
      !this.#nodes.some((node) => nameOf(node) === 'double')
    );
  }

  #neverEqual(a: Operand, b: Operand): string | undefined {
    if (b.type.name === 'type' && this.#isJsonInt(a, b))
      return 'every number in JSON is a double; write double in place of int';
    if (mayEqual(a.type, b.type)) return this.#impossible(a, b, 'whole') ?? this.#impossible(b, a, 'whole');
    if ([a, b].some(({ node }) => this.#isAlsoWritten(spelling(node), node))) return undefined;
    if (a.type.name === b.type.name)
      return `the items of ${described(a)} and ${described(b)} are of different types`;
    return `${described(a)} never equals ${described(b)}${conversionFor([a, b])}`;
  }

  #neverIn(value: Operand, { node, type }: Operand): string | undefined {
    // Each item of a written list is judged alone, as in `params.id in ['me', 0]`.
    const { exprKind: kind } = node;
    const written =
      kind.case === 'listExpr' && !constantOf(value.node) ? kind.value.elements.filter(constantOf) : [];
    const members = written.map((each) => this.#operand(each, new Map()));
    if (members.length === 0)
      members.push({ node: call('dyn'), type: (type.name === 'map' ? type.key : type.item) ?? DYN });
    return members.map((member) => this.#neverEqual(value, member)).find(Boolean);
  }
}

/** The expression's type, and its faults with their fixes. It changes each faulty test so that it fails rather than misses. */
export function checkTypes(root: Syntax, variables: Variables): { type: Type; faults: string[] } {
  const checker = new TypeChecker(root);
  const type = checker.typeOf(root, variables);
  return { type, faults: [...checker.faults] };
}
