import { detached, shortened } from '../../common/values.js';
import type { Change } from './compare.js';
import type { LoggedDecision } from './logged-decision.js';
import type { Cause, UnknownOutcome } from './unknown-outcome.js';

/** Of changes, and again of unknown outcomes. What fits in none is still counted, in one more. */
export const MAX_GROUPS = 1000;
/** Reasons can quote a request, and so be endless. Further ones for a route and change share a group. */
export const MAX_REASONS = 10;
export const MAX_SAMPLE_CALLERS = 5;
const MAX_TEXT_LENGTH = 300;
const OTHERS = '(others)';

export interface ChangeGroup extends Change {
  count: number;
  readonly callers: string[];
  /** The first of its requests. */
  readonly example: { readonly method: string; readonly path: string; readonly decisionId: string };
}

export interface UnknownGroup {
  readonly cause: Cause;
  readonly detail: string;
  readonly route: string | undefined;
  count: number;
}

function keptText(text: string): string {
  return detached(shortened(text, MAX_TEXT_LENGTH));
}

function largestFirst<Group extends { count: number }>(groups: ReadonlyMap<string, Group>): Group[] {
  return [...groups.values()].sort((a, b) => b.count - a.count);
}

/** Counts changes and unknown outcomes in groups, in bounded memory. */
export class Tally {
  readonly #changes = new Map<string, ChangeGroup>();
  readonly #reasonCounts = new Map<string, number>();
  readonly #unknownOutcomes = new Map<string, UnknownGroup>();

  get changes(): ChangeGroup[] {
    return largestFirst(this.#changes);
  }

  get unknownOutcomes(): UnknownGroup[] {
    return largestFirst(this.#unknownOutcomes);
  }

  addChange(change: Change, line: LoggedDecision): void {
    const group = this.#groupOf(change, line);
    group.count++;
    if (group.callers.length === MAX_SAMPLE_CALLERS) return;
    const caller = keptText(line.subject ?? `anonymous from ${line.ip ?? line.peer ?? 'an unknown address'}`);
    if (!group.callers.includes(caller)) group.callers.push(caller);
  }

  addUnknown({ cause, detail }: UnknownOutcome, loggedRoute: string | undefined): void {
    const route = loggedRoute && keptText(loggedRoute);
    const own = `${detail}\0${route}`;
    const fits = this.#unknownOutcomes.has(own) || this.#unknownOutcomes.size < MAX_GROUPS;
    const key = fits ? own : cause;
    const group = this.#unknownOutcomes.get(key) ?? {
      cause,
      detail: fits ? detail : OTHERS,
      route: fits ? route : undefined,
      count: 0,
    };
    group.count++;
    this.#unknownOutcomes.set(key, group);
  }

  #groupOf(change: Change, { method, path, decisionId }: LoggedDecision): ChangeGroup {
    const { shadowOnly, after } = change;
    const [route, reason, before] = [
      change.route && keptText(change.route),
      change.reason && keptText(change.reason),
      keptText(change.before),
    ];
    const kind = `${route}\0${before}\0${after}`;
    const known = this.#changes.get(`${kind}\0${reason}`);
    if (known) return known;

    const grouped = (key: string, shared: Change): ChangeGroup => {
      const example = { method: keptText(method), path: keptText(path), decisionId: keptText(decisionId) };
      const group = this.#changes.get(key) ?? { ...shared, count: 0, callers: [], example };
      this.#changes.set(key, group);
      return group;
    };
    const reasons = this.#reasonCounts.get(kind) ?? 0;
    if (this.#changes.size >= MAX_GROUPS)
      return grouped(String(shadowOnly), {
        shadowOnly,
        route: OTHERS,
        before: OTHERS,
        after: OTHERS,
        reason: undefined,
      });
    if (reasons >= MAX_REASONS) return grouped(kind, { shadowOnly, route, before, after, reason: OTHERS });
    this.#reasonCounts.set(kind, reasons + 1);
    return grouped(`${kind}\0${reason}`, { shadowOnly, route, before, after, reason });
  }
}
