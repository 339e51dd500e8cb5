// `count: allowed`. A request is counted before the later stages run, so that replicas never admit more than the quota.
import type { Context } from '../../core/context.js';
import type { Header } from '../../core/denial.js';
import type { Counters, Outcome } from '../../stores/counters/index.js';
import { addLimitHeaders } from './headers.js';
import type { LimitCharge } from './limit.js';

/** Has an admitted request given back, and its headers corrected, if a later stage refuses it. */
export function refundIfRefused(
  context: Context,
  counters: Counters,
  charges: readonly LimitCharge[],
  outcome: Outcome,
): void {
  const earlier = context.onRefusal;
  context.onRefusal = () => {
    earlier?.();
    const isRefunded = ({ limit }: LimitCharge, index: number): boolean =>
      limit.countsOnlyAllowed && outcome.readings[index]?.refuses === false;
    counters.refund(charges.filter(isRefunded), outcome);
    const readings = charges.map((charge, index) => {
      const reading = outcome.readings[index];
      return reading && isRefunded(charge, index)
        ? { ...reading, remaining: reading.remaining + 1 }
        : reading;
    });
    const corrected: Header[] = [];
    addLimitHeaders(corrected, charges, { ...outcome, readings }, context.now);
    const { responseHeaders } = context;
    for (const header of corrected) {
      const index = responseHeaders.findLastIndex(({ name }) => name === header.name);
      if (index >= 0) responseHeaders[index] = header;
    }
  };
}
