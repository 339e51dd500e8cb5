import { encodeHeaderList, encodeHeaderValue, RESERVED_PREFIX } from '../../common/header-text.js';
import type { Header } from '../../core/denial.js';
import type { Identity } from '../../core/identity.js';

/** Longer lists break upstreams, whose header limit is often 8 KiB in all. */
const MAX_LIST_BYTES = 4096;

export class HeaderSet {
  readonly headers: Header[] = [];
  /** The names of the lists that were too long. */
  readonly omitted: string[] = [];

  /** Encodes the value. One that is absent or empty gives no header. */
  add(name: string, value: string | readonly string[] | undefined): void {
    if (value === undefined || value.length === 0) return;
    const encoded = typeof value === 'string' ? encodeHeaderValue(value) : encodeHeaderList(value);
    if (typeof value !== 'string' && encoded.length > MAX_LIST_BYTES) this.omitted.push(name);
    else this.headers.push({ name, value: encoded });
  }
}

const known = new WeakMap<Identity, HeaderSet>();

export function identityHeaders(identity: Identity): HeaderSet {
  let set = known.get(identity);
  if (!set) {
    set = new HeaderSet();
    for (const part of ['subject', 'authenticator', 'client', 'roles', 'scopes'] as const) {
      set.add(RESERVED_PREFIX + part, identity[part]);
    }
    known.set(identity, set);
  }
  return set;
}
