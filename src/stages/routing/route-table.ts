// Routes with and without a custom verb, such as `/jobs/{id}:cancel`.
import { quoted } from '../../common/values.js';
import type { Denial } from '../../core/denial.js';
import { formatTemplate, type Segment } from './template.js';
import { type Pattern, type Probe, RouteTree } from './tree.js';

/** A route with a verb, filed as if the verb were its first segment. */
interface ByVerb<T> extends Pattern {
  readonly original: T;
}

const ANY_VERB: Segment = { kind: 'param', name: 'verb', optional: false };

/** The segments without the last one's `:verb`, and that verb; undefined if there is no colon. */
export function splitVerb(segments: readonly string[]): { stem: string[]; verb: string } | undefined {
  const last = segments.at(-1) ?? '';
  const colon = last.lastIndexOf(':');
  if (colon < 0) return undefined;
  return { stem: [...segments.slice(0, -1), last.slice(0, colon)], verb: last.slice(colon + 1) };
}

export class RouteTable<T extends Pattern> {
  readonly #plain: RouteTree<T>;
  readonly #byVerb: RouteTree<ByVerb<T>>;
  /** Requests that come close to a route with a verb: they have its path, and its verb or its method. */
  readonly #nearVerbs: RouteTree<ByVerb<T>>;
  #hasVerbs = false;

  constructor(spell: (segment: string) => string) {
    this.#plain = new RouteTree(spell);
    this.#byVerb = new RouteTree(spell);
    this.#nearVerbs = new RouteTree(spell);
  }

  /** Gives a route that ties with this one, if there is one. */
  add(original: T): T | undefined {
    const { template, hosts, conditions } = original;
    if (template.verb === undefined) return this.#plain.add(original);
    this.#hasVerbs = true;
    const verb: Segment = { kind: 'literal', text: template.verb };
    const untyped = template.segments.map((each) =>
      each.kind === 'param' ? { ...each, constraint: undefined } : each,
    );
    for (const near of [
      { ...template, segments: [verb, ...untyped], methods: undefined },
      { ...template, segments: [ANY_VERB, ...untyped] },
    ])
      this.#nearVerbs.add({ template: near, hosts, conditions: [], original });
    const filed = { ...template, segments: [verb, ...template.segments] };
    return this.#byVerb.add({ template: filed, hosts, conditions, original })?.original;
  }

  find(segments: readonly string[], probe: Probe): T | Denial | undefined {
    const plain = this.#plain.find(segments, probe);
    const split = this.#hasVerbs ? splitVerb(segments) : undefined;
    if (!split || (plain && 'code' in plain)) return plain;
    const taker = plain?.template.segments[segments.length - 1];
    if (taker?.kind === 'literal' || (taker?.kind === 'param' && taker.constraint)) return plain;

    const verbFirst = [split.verb, ...split.stem];
    const found = split.stem.at(-1) === '' ? undefined : this.#byVerb.find(verbFirst, probe);
    if (found) return 'code' in found ? found : found.original;
    // An upstream that knows verbs would not give "7:purge" to its handler for {id}.
    const near = taker?.kind === 'param' ? this.#nearVerbs.find(verbFirst, probe) : undefined;
    if (!near || 'code' in near) return plain;
    return {
      code: 'no_route',
      reason: `no route matches the request with the verb ${quoted(split.verb, 40)}; beside "${formatTemplate(near.original.template)}", a plain parameter takes no verb`,
    };
  }
}
