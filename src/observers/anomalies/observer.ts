import type { Masking } from '../../common/masking.js';
import { detached } from '../../common/values.js';
import type { Observer, Refused } from '../../core/decision.js';
import type { Clock } from '../../core/environment.js';
import { maskedAddress, maskedField } from '../audit/masked-text.js';
import type { BlockList } from './block-list.js';
import { type Caller, callerOf } from './caller.js';
import type { Entry } from './counts.js';
import { type AnomalyKind, kindOf } from './kinds.js';
import type { Notifier, SampleRefusal } from './notifier.js';
import type { PendingEntry, Tracker } from './tracker.js';

const MAX_USER_AGENT_LENGTH = 512;

export interface Rules {
  readonly windowMs: number;
  readonly blockMs: number | undefined;
  readonly thresholds: Readonly<Record<AnomalyKind, number | false>>;
}

export interface ObserverParts {
  readonly tracker: Tracker;
  readonly notifier: Notifier;
  readonly blocks: BlockList;
  readonly masking: Masking;
  readonly clock: Clock;
}

/** It shares no text with the request, so it can wait without keeping one alive. */
function sampleOf(
  decision: Refused,
  traceId: string | undefined,
  caller: Caller,
  masking: Masking,
): SampleRefusal {
  const copy = (text: string | undefined): string | undefined => text && detached(text);
  const identity = caller.type === 'identity' ? decision.identity : undefined;
  return {
    callerType: caller.type,
    caller: identity ? maskedField('subject', caller.name, masking) : maskedAddress(caller.name, masking),
    actor: {
      subject: identity?.subject,
      authenticator: identity?.authenticator,
      address: decision.client.ip && maskedAddress(decision.client.ip, masking),
      userAgent: copy(decision.request.headers.get('user-agent')?.slice(0, MAX_USER_AGENT_LENGTH)),
    },
    code: decision.code,
    route: decision.route,
    decisionId: decision.id,
    traceId: copy(traceId),
  };
}

export function observerOf({ windowMs, blockMs, thresholds }: Rules, parts: ObserverParts): Observer {
  const { tracker, notifier, blocks, masking, clock } = parts;

  function blockFor({ callerType: type, caller, actor }: SampleRefusal, kind: AnomalyKind): Entry['block'] {
    if (blockMs === undefined || type === 'proxy') return undefined;
    return { durationMs: blockMs, cause: { type, caller, authenticator: actor.authenticator, kind } };
  }

  function begin(key: string, kind: AnomalyKind, threshold: number, sample: SampleRefusal): PendingEntry {
    return {
      ...{ key, kind, count: 1, threshold, windowMs, block: blockFor(sample, kind) },
      notify(result, alerts) {
        if (result.block) notifier.blocked(result.block);
        if (alerts) notifier.raise(this, result, sample, this.block && blocks.get(key, clock()));
      },
    };
  }

  return (decision, traceId) => {
    if (decision.allowed) return;
    const kind = kindOf(decision);
    const threshold = kind && thresholds[kind];
    if (!kind || !threshold) return;
    const caller = callerOf(decision);
    tracker.add(caller.key, kind, () =>
      begin(caller.key, kind, threshold, sampleOf(decision, traceId, caller, masking)),
    );
  };
}
