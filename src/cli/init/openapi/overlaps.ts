// Which operations a request could be meant for. OpenAPI says only that a concrete path beats a templated one, so
// wherever else two paths fit one request, either handler may get it.
import { foldCase } from '../../../stages/routing/letter-case.js';
import { CONSTRAINTS } from '../../../stages/routing/template.js';
import type { Operation } from './operations.js';
import { type PathPart, spans, verbOf } from './path-template.js';
import { NOBODY } from './security.js';

type Parts = readonly PathPart[];

/** Apart from its type. */
function formOf(part: PathPart): string {
  return part.kind === 'literal' ? 'text' : `${part.spans ? '**' : '*'}:${foldCase(part.verb ?? '')}`;
}

/** Paths with one shape tie in postern's router. */
export function shapeOf(parts: Parts): string {
  return JSON.stringify(
    parts.map((part) => (part.kind === 'literal' ? part.folded : [part.constraint, formOf(part)])),
  );
}

/** As far as the shorter path goes. */
function everyPair(ours: Parts, theirs: Parts, test: (our: PathPart, their: PathPart) => boolean): boolean {
  return ours.slice(0, theirs.length).every((part, index) => test(part, theirs[index] as PathPart));
}

function isConcrete(parts: Parts): boolean {
  return parts.every(({ kind }) => kind === 'literal');
}

function rankOf(part: PathPart | undefined): number {
  if (part?.kind === 'literal') return 2;
  return part?.spans ? -1 : Number(part?.constraint !== undefined);
}

/** Whether postern's router is sure to prefer `ours`. */
function beats(ours: Parts, theirs: Parts): boolean {
  if (verbOf(theirs) && !verbOf(ours)) return isConcrete(ours);
  if (verbOf(ours) && !verbOf(theirs)) return rankOf(theirs.at(-1)) <= 0;
  return (ours.map((part, index) => rankOf(part) - rankOf(theirs[index])).find(Boolean) ?? 0) > 0;
}

/** Whether a segment that our route takes could be read as theirs by an upstream that routes before it checks types. */
function mayMeet(our: PathPart, their: PathPart): boolean {
  if (their.kind !== 'literal') return true;
  if (our.kind === 'literal') return our.folded === their.folded;
  return !our.constraint || our.verb !== undefined || CONSTRAINTS[our.constraint](their.text);
}

function mayEndInVerb(parts: Parts, verb: string | undefined): boolean {
  const last = parts.at(-1);
  if (verb === undefined || last === undefined) return verb === undefined;
  const ending = last.kind === 'literal' ? last.folded : last.verb && `:${foldCase(last.verb)}`;
  return ending === undefined || ending.endsWith(`:${foldCase(verb)}`);
}

function mayOverlap(ours: Parts, theirs: Parts): boolean {
  const shorter = ours.length < theirs.length ? ours : theirs;
  if (ours.length !== theirs.length && !spans(shorter)) return false;
  return (
    mayEndInVerb(ours, verbOf(theirs)) &&
    mayEndInVerb(theirs, verbOf(ours)) &&
    everyPair(ours, theirs, mayMeet)
  );
}

function typesMeet(our: PathPart, their: PathPart): boolean {
  if (our.kind === 'literal' || their.kind === 'literal') return true;
  return !our.constraint || !their.constraint || our.constraint === their.constraint;
}

/** Whether ours spells out all that theirs does, and more. */
function isMoreConcrete(ours: Parts, theirs: Parts): boolean {
  if (isConcrete(ours)) return true;
  const [ourLast, theirLast] = [ours.at(-1), theirs.at(-1)];
  if (theirLast?.kind === 'variable' && theirLast.spans && theirLast.resembles) return false;
  if (spans(ours) && (!spans(theirs) || ours.length < theirs.length)) return false;
  if (verbOf(theirs) && !verbOf(ours) && ourLast?.kind !== 'literal') return false;
  const spelled = (parts: Parts): number => parts.filter(({ kind }) => kind === 'literal').length;
  return (
    everyPair(ours, theirs, (our, their) => our.kind === 'literal' || their.kind !== 'literal') &&
    (spelled(ours) > spelled(theirs) || Boolean(verbOf(ours) && !verbOf(theirs)))
  );
}

function isAmbiguous(ours: Parts, theirs: Parts): boolean {
  if (!mayOverlap(ours, theirs)) return false;
  const areAlike = everyPair(ours, theirs, (our, their) => formOf(our) === formOf(their));
  // Paths that differ only in their types can be told apart by nothing else.
  if (areAlike && !spans(ours)) return everyPair(ours, theirs, typesMeet) && beats(ours, theirs);
  if (shapeOf(ours) === shapeOf(theirs) || isMoreConcrete(ours, theirs)) return false;
  // What fails their types falls through to our route.
  return !beats(theirs, ours) || theirs.some((part) => part.kind === 'variable' && part.constraint);
}

export class Overlaps {
  readonly #operations: readonly Operation[];
  readonly #spanning: readonly Operation[];
  /** The others. */
  readonly #byLength = new Map<number, Operation[]>();

  constructor(operations: readonly Operation[]) {
    this.#operations = operations;
    this.#spanning = operations.filter(({ parts }) => spans(parts));
    for (const operation of operations.filter(({ parts }) => !spans(parts))) {
      const alike = this.#byLength.get(operation.parts.length) ?? [];
      this.#byLength.set(operation.parts.length, alike);
      alike.push(operation);
    }
  }

  /** The operations of other routes that a request on this one's route may be meant for. GET covers HEAD. */
  overlapping({ method, parts }: Operation): Operation[] {
    return this.#neighboursOf(parts).filter(
      (other) =>
        (other.method === method || (method === 'GET' && other.method === 'HEAD')) &&
        isAmbiguous(parts, other.parts),
    );
  }

  /** Refusals for the methods that a concrete path lacks, and that a templated one would otherwise let in. */
  *gaps(): Generator<Operation> {
    const concrete = this.#operations.filter(({ parts }) => isConcrete(parts));
    const covered = new Set(concrete.map(({ method, parts }) => method + shapeOf(parts)));
    for (const { parts, title } of concrete) {
      const shape = shapeOf(parts);
      const templated = this.#neighboursOf(parts).filter(
        (other) => mayOverlap(other.parts, parts) && !isConcrete(other.parts),
      );
      for (const { method, title: wider } of templated) {
        if (covered.has(method + shape) || (method === 'HEAD' && covered.has(`GET${shape}`))) continue;
        covered.add(method + shape);
        const notes = [`refused: the path has no such method, and would otherwise be taken for ${wider}`];
        yield { title: title.replace(/^\S+/, method), id: undefined, method, parts, access: NOBODY, notes };
      }
    }
  }

  #neighboursOf(parts: Parts): readonly Operation[] {
    return spans(parts) ? this.#operations : this.#spanning.concat(this.#byLength.get(parts.length) ?? []);
  }
}
