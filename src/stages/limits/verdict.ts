import { formatDuration } from '../../common/quantities.js';
import type { Context } from '../../core/context.js';
import type { Denial } from '../../core/denial.js';
import type { ExplanationStep } from '../../core/explanation.js';
import type { Outcome, Reading } from '../../stores/counters/index.js';
import { addLimitHeaders, secondsUntilReset, tightestOf } from './headers.js';
import type { LimitCharge } from './limit.js';

function termsOf({ limit, meter, quota, capacity, tier }: LimitCharge): string {
  const { algorithm, calendar, periodMs } = meter;
  const period = calendar ? `${calendar.unit} in ${calendar.zone}` : formatDuration(periodMs);
  const rate = algorithm === 'concurrency' ? 'at once' : `per ${period}`;
  const origin = limit.inBaseline ? ', from the baseline' : '';
  const burst = capacity === quota ? '' : `, burst ${capacity}`;
  return `${quota} ${rate}${burst}, by ${limit.by}${tier ? `, tier ${tier.label}` : ''}${origin}`;
}

/** Undefined unless this limit stands in the request's way. */
function denialBy(
  context: Context,
  charge: LimitCharge,
  reading: Reading | undefined,
  storeDown: boolean,
): Denial | undefined {
  const { limit, meter, countedBy } = charge;
  if (storeDown && meter.onError === 'deny') {
    return {
      code: 'unavailable',
      reason: `Redis is out of reach, and limit "${limit.name}" has onError: deny`,
    };
  }
  if (!reading?.refuses) return undefined;
  const where = storeDown ? ', counted in this process while Redis is out of reach' : '';
  return {
    code: 'rate_limited',
    reason: `over limit "${limit.name}" (${termsOf(charge)}) for ${countedBy.describe(context, limit.masking)}${where}`,
    headers: [{ name: 'retry-after', value: `${secondsUntilReset(reading)}` }],
  };
}

function stepOf(
  charge: LimitCharge,
  reading: Reading | undefined,
  denial: Denial | undefined,
): ExplanationStep {
  const { limit, meter } = charge;
  const step = { stage: 'limit', name: limit.name, values: reading && { ...reading } } as const;
  if (denial) return { ...step, outcome: meter.shadow ? 'shadow' : 'fail', text: denial.reason };
  if (!reading) return { ...step, outcome: 'note', text: `not counted (${termsOf(charge)})` };
  return { ...step, outcome: 'pass', text: `${reading.remaining} left (${termsOf(charge)})` };
}

/** Turns what the store said into headers, metrics, an explanation and, unless it admitted the request, a denial. */
export function conclude(
  context: Context,
  charges: readonly LimitCharge[],
  outcome: Outcome,
  now: number,
): Denial | undefined {
  const { admitted, readings, storeDown } = outcome;
  const tightest = admitted ? -1 : tightestOf(charges, outcome);
  let verdict: Denial | undefined;
  for (let index = 0; index < charges.length; index++) {
    const charge = charges[index] as LimitCharge;
    const denial = denialBy(context, charge, readings[index], storeDown);
    if (storeDown && !context.rehearsal) charge.limit.fallbacks.add();
    if (denial?.code === 'rate_limited' && !context.rehearsal) charge.limit.refusals.add();
    context.explain?.(stepOf(charge, readings[index], denial));
    if (!denial) continue;
    if (charge.meter.shadow) context.shadow ??= denial;
    else if (!verdict || index === tightest) verdict = denial;
  }
  addLimitHeaders(context.responseHeaders, charges, outcome, now);
  return verdict;
}
