import { valueAt } from '../../common/values.js';
import type { Expressions } from '../../config/build.js';
import type { Setting } from '../../config/setting.js';
import type { Context } from '../../core/context.js';
import type { Condition } from '../../core/snapshot.js';
import { tierSchema } from './schema.js';

export interface Tier {
  /** For explanations. */
  readonly label: string;
  readonly condition: Condition | undefined;
  /** A number, or the path of the claim that holds it. */
  readonly requests: number | readonly string[];
  readonly burst: number | undefined;
}

/** Undefined if the tier does not apply. A claim that is not a whole number is as good as absent. */
export function quotaUnder({ condition, requests }: Tier, context: Context): number | undefined {
  if (condition && condition(context) !== true) return undefined;
  if (typeof requests === 'number') return requests;
  const value = valueAt(context.identity?.claims, requests);
  const quota = typeof value === 'string' && /^\d{1,15}$/.test(value) ? Number(value) : value;
  return typeof quota === 'number' && Number.isInteger(quota) && quota >= 0 ? quota : undefined;
}

export function compileTier(setting: Setting, index: number, expressions: Expressions): Tier | undefined {
  const written = setting.parse(tierSchema);
  if (!written) return undefined;
  const condition = written.if === undefined ? undefined : expressions.condition(setting.at('if'));
  if (setting.has('requests') === setting.has('claim'))
    return setting.mistake('needs either `requests` or `claim`');
  if (setting.has('requests') && !setting.has('if'))
    return setting.mistake('needs `if`, to say whom it is for');
  const { claim, burst } = written;
  const path = typeof claim === 'string' ? [claim] : claim?.path;
  const requests = path ?? written.requests;
  if (requests === undefined) return undefined;
  const named = typeof written.if === 'string' ? written.if : `number ${index + 1}`;
  return { label: path ? `claim ${path.join('.')}` : named, condition, requests, burst };
}
