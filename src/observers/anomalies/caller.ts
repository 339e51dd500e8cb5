import { normalizeAddress } from '../../common/addresses.js';
import type { Refused } from '../../core/decision.js';
import type { Identity } from '../../core/identity.js';
import type { Client, Request } from '../../core/request.js';
import { counterKey } from '../../stores/counters/index.js';

/** `proxy` stands for all the clients whose own address is unknown, and is never blocked. */
export type CallerType = 'identity' | 'address' | 'proxy';

/** Whom a refusal counts against. */
export interface Caller {
  readonly type: CallerType;
  /** A hash, which is also the id of the caller's block. */
  readonly key: string;
  /** The unmasked subject, or the address. */
  readonly name: string;
}

const identityKeys = new WeakMap<Identity, string>();

/** Undefined for the anonymous caller. */
export function identityCaller(identity: Identity | undefined): Caller | undefined {
  if (identity?.subject === undefined) return undefined;
  let key = identityKeys.get(identity);
  if (key === undefined) {
    key = counterKey('identity', identity.authenticator, identity.subject);
    identityKeys.set(identity, key);
  }
  return { type: 'identity', key, name: identity.subject };
}

export function addressCaller({ ip, bucket, proxied }: Client, request: Request): Caller {
  const isProxy = ip === undefined || (proxied && ip === normalizeAddress(request.address));
  const type = isProxy ? 'proxy' : 'address';
  return { type, key: counterKey(type, bucket), name: bucket };
}

export function callerOf({ code, identity, client, request }: Refused): Caller {
  // A forged request carries its victim's cookie, so any site could have a visitor blocked.
  return (code !== 'csrf' && identityCaller(identity)) || addressCaller(client, request);
}
