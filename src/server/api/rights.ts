import type { Grant } from '../../compile/api-settings.js';
import type { Context } from '../../core/context.js';
import { apiScopesIn, ROLE_SCOPES } from './scopes.js';

/** The scopes that a caller has in each service: those of its credential in all, and those of its grants. */
export class Rights {
  /** In every service, also in those that start later. */
  readonly everywhere: readonly string[];
  readonly #limited: readonly Grant[];

  constructor(credentialScopes: readonly string[], grants: readonly Grant[] = []) {
    const granted = grants.flatMap(({ role, services }) => (services ? [] : ROLE_SCOPES[role]));
    this.everywhere = [...new Set([...apiScopesIn(credentialScopes), ...granted])];
    this.#limited = grants.filter(({ services }) => services);
  }

  /** A grant whose policy cannot be evaluated gives nothing. */
  static of(context: Context, grants: readonly Grant[]): Rights {
    const passed = grants.filter(({ to }) => to(context) === true);
    return new Rights(context.identity?.scopes ?? [], passed);
  }

  in(service: string): string[] {
    const granted = this.#limited.flatMap(({ role, services }) =>
      services?.includes(service) ? ROLE_SCOPES[role] : [],
    );
    return [...new Set([...this.everywhere, ...granted])];
  }

  /** The services in which the caller has one of `scopes`. */
  servicesWith(scopes: readonly string[]): readonly string[] | 'all' {
    const includesOne = (held: readonly string[]): boolean => held.some((scope) => scopes.includes(scope));
    if (includesOne(this.everywhere)) return 'all';
    const grants = this.#limited.filter(({ role }) => includesOne(ROLE_SCOPES[role]));
    return [...new Set(grants.flatMap(({ services = [] }) => services))];
  }
}
