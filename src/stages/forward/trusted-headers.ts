import { RESERVED_PREFIX, spellingsOf, withHyphens } from '../../common/header-text.js';
import type { Context } from '../../core/context.js';
import type { CredentialLocation } from '../../core/identity.js';

const OWN_HEADERS = ['subject', 'authenticator', 'client', 'roles', 'scopes', 'peer', 'omitted'];

/** The headers that upstreams believe, and that a client must therefore not be able to send. */
export class TrustedHeaders {
  /** Spelled with hyphens. */
  readonly #names = new Set<string>();
  readonly #spellings: string[] = [];
  /** Other spellings of the headers that hold credentials: postern does not read them, but an upstream may. */
  readonly #lookalikes: ReadonlySet<string>;

  constructor(locations: readonly CredentialLocation[]) {
    const read = locations.flatMap(({ source }) => (source.in === 'header' ? source.name : []));
    this.#lookalikes = new Set(read.flatMap(spellingsOf).filter((spelling) => !read.includes(spelling)));
    this.#spellings.push(...this.#lookalikes);
    for (const name of OWN_HEADERS) this.add(RESERVED_PREFIX + name);
  }

  add(name: string): void {
    if (this.#names.has(withHyphens(name))) return;
    this.#names.add(withHyphens(name));
    this.#spellings.push(...spellingsOf(name));
  }

  /** Removes the client's copies. Those that postern sets are replaced instead. */
  removeForged({ request, upstreamHeaders, removedHeaders, trustedHeaders }: Context): void {
    for (const name of request.headers.keys()) {
      const spelling = withHyphens(name);
      const isForged =
        spelling.startsWith(RESERVED_PREFIX) ||
        this.#names.has(spelling) ||
        this.#lookalikes.has(name) ||
        (spelling !== name && upstreamHeaders.some((header) => withHyphens(header.name) === spelling));
      if (isForged && !upstreamHeaders.some((header) => header.name === name)) removedHeaders.push(name);
    }
    trustedHeaders.push(...this.#spellings);
  }
}
