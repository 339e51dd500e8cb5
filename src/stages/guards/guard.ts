import type { Context } from '../../core/context.js';
import type { Verdict } from '../../core/snapshot.js';

/** No guard waits. Each explains its own pass; a refusal is explained by its reason. */
export type Guard = (context: Context) => Verdict;

export function passed(context: Context, name: string, text: string): undefined {
  context.explain?.({ stage: 'guard', outcome: 'pass', name, text });
}

/** The guards in order, up to the first refusal. Undefined if there are none. */
export function inOrder(guards: Readonly<Record<string, Guard | undefined>>): Guard | undefined {
  const present = Object.entries(guards).flatMap(([name, guard]) => (guard ? [{ name, guard }] : []));
  if (present.length === 0) return undefined;
  return (context) => {
    for (const { name, guard } of present) {
      const verdict = guard(context);
      if (!verdict) continue;
      context.explain?.({
        stage: 'guard',
        outcome: verdict.code ? 'fail' : 'note',
        name,
        text: verdict.reason,
      });
      return verdict;
    }
    return undefined;
  };
}

export function isSafeMethod(method: string): boolean {
  return method === 'GET' || method === 'HEAD' || method === 'OPTIONS';
}
