import type { Context } from '../../core/context.js';
import type { Identity } from '../../core/identity.js';
import type { TextExpression } from '../../core/snapshot.js';
import { counterKey } from '../../stores/counters/index.js';

/** Names the count that a request goes to. */
export type KeyOf = (context: Context) => string;

const GLOBAL_KEY = counterKey('global');
const callerKeys = new WeakMap<Identity, string>();

export const addressKey: KeyOf = ({ client }) => counterKey('address', client.bucket);

const callerKey: KeyOf = (context) => {
  const { identity } = context;
  if (identity?.subject === undefined) return addressKey(context);
  let key = callerKeys.get(identity);
  if (key === undefined) {
    key = counterKey('caller', identity.authenticator, identity.subject);
    callerKeys.set(identity, key);
  }
  return key;
};

export const KEY_OF = {
  caller: callerKey,
  ip: addressKey,
  peer: (context) => (context.request.peer ? counterKey('peer', context.request.peer) : addressKey(context)),
  global: () => GLOBAL_KEY,
} as const satisfies Record<string, KeyOf>;

/** Callers for whom it gives nothing neither escape the limit nor share one count. */
export function expressionKey(expression: TextExpression): KeyOf {
  return (context) => {
    const value = expression(context);
    return value?.length ? counterKey('expression', value) : callerKey(context);
  };
}
