// Which operations a request could be meant for. OpenAPI says only that a concrete path beats a templated one, so
// wherever else two paths fit one request, either handler may get it.
import { CONSTRAINTS } from '../../../stages/routing/template.js';
import type { Operation } from './operations.js';
import type { PathPart } from './path-template.js';
import { NOBODY } from './security.js';

type Parts = readonly PathPart[];

/** Paths with one shape tie in postern's router. */
export function shapeOf(parts: Parts): string {
  return JSON.stringify(parts.map((part) => (part.kind === 'literal' ? part.folded : [part.constraint])));
}

function everyPair(ours: Parts, theirs: Parts, holds: (our: PathPart, their: PathPart) => boolean): boolean {
  return ours.every((part, index) => holds(part, theirs[index] as PathPart));
}

function rankOf(part: PathPart): number {
  return part.kind === 'literal' ? 2 : Number(part.constraint !== undefined);
}

/** Whether postern's router prefers `ours`. */
function beats(ours: Parts, theirs: Parts): boolean {
  const differences = ours.map((part, index) => rankOf(part) - rankOf(theirs[index] as PathPart));
  return (differences.find(Boolean) ?? 0) > 0;
}

/** Whether a segment that our route takes could be read as theirs by an upstream that routes before it checks types. */
function mayMeet(our: PathPart, their: PathPart): boolean {
  if (their.kind !== 'literal') return true;
  if (our.kind === 'literal') return our.folded === their.folded;
  return !our.constraint || CONSTRAINTS[our.constraint](their.text);
}

function typesMeet(our: PathPart, their: PathPart): boolean {
  if (our.kind === 'literal' || their.kind === 'literal') return true;
  return !our.constraint || !their.constraint || our.constraint === their.constraint;
}

function isRival(ours: Parts, theirs: Parts): boolean {
  if (!everyPair(ours, theirs, mayMeet)) return false;
  // Paths that differ only in their types can be told apart by nothing else.
  if (everyPair(ours, theirs, (our, their) => our.kind === their.kind))
    return everyPair(ours, theirs, typesMeet) && beats(ours, theirs);
  const oursIsMoreConcrete = everyPair(
    ours,
    theirs,
    (our, their) => our.kind === 'literal' || their.kind !== 'literal',
  );
  if (oursIsMoreConcrete) return false;
  // What fails their types falls through to our route.
  return !beats(theirs, ours) || theirs.some((part) => part.kind === 'variable' && part.constraint);
}

export class Overlaps {
  readonly #byLength = new Map<number, Operation[]>();

  constructor(operations: readonly Operation[]) {
    for (const operation of operations) {
      const alike = this.#byLength.get(operation.parts.length) ?? [];
      this.#byLength.set(operation.parts.length, alike);
      alike.push(operation);
    }
  }

  /** The operations of other routes that a request on this one's route may be meant for. GET covers HEAD. */
  rivalsOf({ method, parts }: Operation): Operation[] {
    return (this.#byLength.get(parts.length) ?? []).filter(
      (other) =>
        (other.method === method || (method === 'GET' && other.method === 'HEAD')) &&
        isRival(parts, other.parts),
    );
  }

  /** Refusals for the methods that a concrete path lacks, and that a templated one would otherwise let in. */
  *gaps(): Generator<Operation> {
    for (const operations of this.#byLength.values()) {
      const isConcrete = ({ parts }: Operation): boolean => parts.every(({ kind }) => kind === 'literal');
      const templated = operations.filter((each) => !isConcrete(each));
      const concrete = operations.filter(isConcrete);
      const covered = new Set(concrete.map(({ method, parts }) => method + shapeOf(parts)));
      for (const { parts, title } of concrete) {
        const shape = shapeOf(parts);
        for (const { method, title: wider } of templated.filter((other) =>
          everyPair(other.parts, parts, mayMeet),
        )) {
          if (covered.has(method + shape) || (method === 'HEAD' && covered.has(`GET${shape}`))) continue;
          covered.add(method + shape);
          const notes = [`refused: the path has no such method, and would otherwise be taken for ${wider}`];
          yield { title: title.replace(/^\w+/, method), id: undefined, method, parts, demand: NOBODY, notes };
        }
      }
    }
  }
}
