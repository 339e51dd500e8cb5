import type { Denial } from '../../core/denial.js';
import { canCoincide, type RequestCondition } from './conditions.js';
import { CONSTRAINTS, type Constraint, type Segment, type Template } from './template.js';

/** What a route matches. */
export interface Pattern {
  readonly template: Template;
  /** Normalized; `*.example.com` stands for any subdomain. Empty for any host. */
  readonly hosts: readonly string[];
  readonly conditions: readonly RequestCondition[];
}

/** A request, apart from its path. */
export interface Probe {
  readonly method: string;
  readonly host: string;
  test(conditions: readonly RequestCondition[]): boolean | Denial;
}

interface Candidate<T> {
  readonly pattern: T;
  readonly method: string | undefined;
  /** Lower is more specific: a named method, HEAD by way of GET, any method. */
  readonly methodRank: number;
}

const ANY_HOST = '';

/** The routes whose paths end alike, by host, each list most specific first. */
type Ending<T> = Map<string, Candidate<T>[]>;

// Children are made on demand: most nodes of a large tree have one.
interface Node<T> {
  literals?: Map<string, Node<T>>;
  constrained?: Map<Constraint, Node<T>>;
  plain?: Node<T>;
  here?: Ending<T>;
  /** Routes that end in an optional parameter, for a path that leaves it out. */
  withoutConstrained?: Ending<T>;
  withoutPlain?: Ending<T>;
  rest?: Ending<T>;
}

function emptyNode<T>(): Node<T> {
  return {
    literals: undefined,
    constrained: undefined,
    plain: undefined,
    here: undefined,
    withoutConstrained: undefined,
    withoutPlain: undefined,
    rest: undefined,
  };
}

function childIn<Key, T>(children: Map<Key, Node<T>>, key: Key): Node<T> {
  const child = children.get(key) ?? emptyNode();
  children.set(key, child);
  return child;
}

function candidatesOf<T extends Pattern>(pattern: T): Candidate<T>[] {
  const { methods } = pattern.template;
  if (!methods) return [{ pattern, method: undefined, methodRank: 2 }];
  const named = methods.map((method) => ({ pattern, method, methodRank: 0 }));
  const coversHead = methods.includes('GET') && !methods.includes('HEAD');
  return coversHead ? [...named, { pattern, method: 'HEAD', methodRank: 1 }] : named;
}

function bySpecificity<T extends Pattern>(a: Candidate<T>, b: Candidate<T>): number {
  return a.methodRank - b.methodRank || b.pattern.conditions.length - a.pattern.conditions.length;
}

/** Gives a route that ties with the new one, if there is one. */
function addTo<T extends Pattern>(ending: Ending<T>, pattern: T): T | undefined {
  let rival: Candidate<T> | undefined;
  for (const host of pattern.hosts.length > 0 ? new Set(pattern.hosts) : [ANY_HOST]) {
    const known = ending.get(host) ?? [];
    const added = candidatesOf(pattern);
    for (const candidate of added) {
      rival ??= known.find(
        (other) =>
          other.method === candidate.method &&
          bySpecificity(other, candidate) === 0 &&
          canCoincide(other.pattern.conditions, pattern.conditions),
      );
    }
    ending.set(host, known.concat(added).sort(bySpecificity));
  }
  return rival?.pattern;
}

function firstFit<T extends Pattern>(
  candidates: Candidate<T>[] | undefined,
  probe: Probe,
): T | Denial | undefined {
  if (!candidates) return undefined;
  for (const { method, pattern } of candidates) {
    if (method !== undefined && method !== probe.method) continue;
    const fits = pattern.conditions.length === 0 || probe.test(pattern.conditions);
    if (fits) return fits === true ? pattern : fits;
  }
  return undefined;
}

const MAX_HOST_LENGTH = 255;

function choose<T extends Pattern>(ending: Ending<T> | undefined, probe: Probe): T | Denial | undefined {
  if (!ending) return undefined;
  const anyHost = ending.get(ANY_HOST);
  if (anyHost && ending.size === 1) return firstFit(anyHost, probe);
  const { host } = probe;
  let found = host === ANY_HOST ? undefined : firstFit(ending.get(host), probe);
  let dot = host.indexOf('.', Math.max(1, host.length - MAX_HOST_LENGTH));
  for (; !found && dot >= 0; dot = host.indexOf('.', dot + 1)) {
    found = firstFit(ending.get(`*${host.slice(dot)}`), probe);
  }
  return found ?? firstFit(anyHost, probe);
}

/** Finds the most specific route for a path, in time that does not depend on how many routes there are. */
export class RouteTree<T extends Pattern> {
  readonly #root = emptyNode<T>();
  readonly #spell: (segment: string) => string;

  /** Literals match segments that `spell` gives the same text for. */
  constructor(spell: (segment: string) => string) {
    this.#spell = spell;
  }

  /** Gives a route that ties with this one, if there is one. */
  add(pattern: T): T | undefined {
    let node = this.#root;
    let rival: T | undefined;
    for (const segment of pattern.template.segments) {
      if (segment.kind === 'rest') {
        node.rest ??= new Map();
        return addTo(node.rest, pattern);
      }
      if (segment.kind === 'param' && segment.optional) {
        const key = segment.constraint ? 'withoutConstrained' : 'withoutPlain';
        node[key] ??= new Map();
        rival = addTo(node[key], pattern);
      }
      node = this.#childFor(node, segment);
    }
    node.here ??= new Map();
    return addTo(node.here, pattern) ?? rival;
  }

  find(segments: readonly string[], probe: Probe): T | Denial | undefined {
    return this.#descend(this.#root, segments, 0, probe);
  }

  #childFor(node: Node<T>, segment: Exclude<Segment, { kind: 'rest' }>): Node<T> {
    if (segment.kind === 'literal') {
      node.literals ??= new Map();
      return childIn(node.literals, this.#spell(segment.text));
    }
    if (segment.constraint) {
      node.constrained ??= new Map();
      return childIn(node.constrained, segment.constraint);
    }
    node.plain ??= emptyNode();
    return node.plain;
  }

  #descend(
    node: Node<T> | undefined,
    segments: readonly string[],
    depth: number,
    probe: Probe,
  ): T | Denial | undefined {
    if (!node) return undefined;
    const segment = segments[depth];
    if (segment === undefined) {
      return (
        choose(node.here, probe) ??
        choose(node.withoutConstrained, probe) ??
        choose(node.withoutPlain, probe) ??
        choose(node.rest, probe)
      );
    }
    let found = this.#descend(node.literals?.get(this.#spell(segment)), segments, depth + 1, probe);
    if (!found && node.constrained) {
      for (const [constraint, child] of node.constrained) {
        if (CONSTRAINTS[constraint](segment)) found = this.#descend(child, segments, depth + 1, probe);
      }
    }
    return found ?? this.#descend(node.plain, segments, depth + 1, probe) ?? choose(node.rest, probe);
  }
}
