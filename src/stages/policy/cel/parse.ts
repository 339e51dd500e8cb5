// The library's parser knows no optional fields. They are written out here with has() and `?:`, so that the
// analysis still sees exactly which claims and headers an expression reads.
import { cel, type Syntax } from './library.js';
import { call, childrenOf, failure, literal, literalText, nameOf, nodesOf, select } from './syntax.js';

/** Writing out an optional repeats its operand, so each level of nesting doubles the size. */
const MAX_NODES_COPIED = 10_000;

/** A `.?` or `[?`; or a comment or string, inside which neither counts. */
const TOKEN = /\/\/.*|[rR]("""|'''|"|')[\s\S]*?\1|("""|'''|"|')(?:\\[\s\S]|[^\\])*?\2|(?<mark>[.[]\s*\?)/g;

const NAMESPACES = ['strings', 'sets'];

interface Optional {
  readonly present: Syntax;
  readonly value: Syntax;
}

class Rewriter {
  /** The offsets of the `.?` and `[?` not yet met. */
  readonly marks = new Set<number>();
  positions: Readonly<Record<string, number>> = {};
  #copied = 0;

  /** Rewrites a node in place. */
  plain(node: Syntax): Syntax {
    if (this.#rewrite(node))
      throw new Error('an optional value must end in .orValue(…), .hasValue() or .value()');
    return node;
  }

  #copy(node: Syntax): Syntax {
    this.#copied += nodesOf(node).length;
    if (this.#copied > MAX_NODES_COPIED) throw new RangeError();
    return structuredClone(node);
  }

  /** Gives an optional's parts, or else rewrites the node in place. */
  #rewrite(node: Syntax): Optional | undefined {
    const { exprKind: kind } = node;
    if (kind.case === 'selectExpr' && kind.value.operand)
      return this.#step(node, kind.value.operand, literal(kind.value.field), kind.value.testOnly);
    if (kind.case === 'callExpr') {
      const { function: name, target, args } = kind.value;
      const [left, right] = args;
      if (name === '_[_]' && left && right) return this.#step(node, left, this.plain(right), false);
      if ((name === '_==_' || name === '_!=_') && left && right)
        return this.#equality(node, name, left, right);
      if (target) return this.#method(node, target, name, args);
    }
    for (const child of childrenOf(node)) this.plain(child);
    return undefined;
  }

  /** `a['b']` becomes `a.b`, whose error says which node failed. */
  #step(node: Syntax, operand: Syntax, key: Syntax, isTest: boolean): Optional | undefined {
    const outer = this.#rewrite(operand);
    const holder = outer?.value ?? operand;
    const field = literalText(key);
    const value = field === undefined ? call('_[_]', holder, key) : select(node.id, holder, field, isTest);
    const isMarked = !isTest && this.marks.delete(this.positions[String(node.id)] ?? -1);
    if (!outer && !isMarked) return replace(node, value);
    const test = field === undefined ? call('@has', holder, key) : select(node.id, holder, field, true);
    const present = outer ? call('_?_:_', outer.present, this.#copy(test), literal(false)) : this.#copy(test);
    return isTest ? replace(node, present) : { present, value };
  }

  #equality(node: Syntax, name: string, left: Syntax, right: Syntax): undefined {
    const [a, b] = [this.#rewrite(left), this.#rewrite(right)];
    if (!a && !b) return undefined;
    if (!a || !b) throw new Error('an optional value is compared with a plain one; end it in .orValue(…)');
    const both = call('_?_:_', this.#copy(b.present), call('_==_', a.value, b.value), literal(false));
    const equal = call('_?_:_', a.present, both, call('!_', b.present));
    return replace(node, name === '_==_' ? equal : call('!_', equal));
  }

  #method(node: Syntax, target: Syntax, name: string, args: readonly Syntax[]): Optional | undefined {
    const [first, extra] = args;
    const owner = nameOf(target) ?? '';
    if (owner === 'optional' && name === 'of' && first && !extra)
      return { present: literal(true), value: this.plain(first) };
    if (owner === 'optional' && name === 'none' && !first)
      return { present: literal(false), value: failure('optional.none() has no value') };
    const optional = this.#rewrite(target);
    if (!optional) {
      for (const argument of args) this.plain(argument);
      const qualified = `${owner}.${name}`;
      return NAMESPACES.includes(owner) || qualified === 'ip.isCanonical'
        ? replace(node, call(qualified, ...args))
        : undefined;
    }
    const { present, value } = optional;
    if (name === 'hasValue' && !first) return replace(node, present);
    if (name === 'value' && !first) return replace(node, value);
    if (name === 'orValue' && first && !extra)
      return replace(node, call('_?_:_', present, value, this.plain(first)));
    const other = name === 'or' && first && !extra ? this.#rewrite(first) : undefined;
    if (!other)
      throw new Error('an optional value has only .orValue(…), .hasValue(), .value() and .or(optional)');
    return {
      present: call('_?_:_', this.#copy(present), literal(true), other.present),
      value: call('_?_:_', present, value, other.value),
    };
  }
}

function replace(node: Syntax, { id, exprKind }: Syntax): undefined {
  Object.assign(node, { id: id || node.id, exprKind });
}

/** Throws if the source is not valid. */
export function parseExpression(source: string): Syntax {
  const rewriter = new Rewriter();
  const blanked = source.replace(TOKEN, (token, _raw, _quote, mark: string | undefined, offset: number) => {
    if (!mark) return token;
    rewriter.marks.add(offset);
    return mark.replace('?', ' ');
  });
  const { expr, sourceInfo } = cel().parse(blanked);
  rewriter.positions = sourceInfo?.positions ?? {};
  const root = rewriter.plain(expr as Syntax);
  if (rewriter.marks.size > 0)
    throw new Error('? may mark only a field or key that is read, as in a.?b or a[?b]');
  return root;
}
