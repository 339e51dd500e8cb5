// What a route's authenticators say of the resource, and where they would turn its clients away.
import { quoted } from '../../common/values.js';
import type { Setting } from '../../config/setting.js';
import type { ProtectedResource } from './metadata.js';
import { scope } from './schema.js';

export interface Discovery {
  readonly resource?: string | undefined;
  readonly issuers?: readonly string[] | undefined;
  readonly scopes?: readonly string[] | undefined;
}

export interface RouteSignIn {
  /** The definitions of the route's authenticators, by name. */
  readonly authenticators: readonly (readonly [string, Setting])[];
  /** The fewest that pass the route's `require`. */
  readonly scopes: readonly string[];
}

function textsIn(setting: Setting): string[] {
  return setting.items().flatMap(({ value }) => (typeof value === 'string' ? value : []));
}

function checkTokens(setting: Setting, resource: string, name: string, definition: Setting): void {
  const audiences = textsIn(definition.at('audience'));
  const others = audiences.filter((each) => each.replace(/\/$/, '') !== resource.replace(/\/$/, ''));
  if (!audiences.includes(resource) || others.length > 0) {
    setting.warn(
      `the audience of "${name}" is not this resource alone, so it could accept a token for another service, or refuse those that clients get; set \`audience: ${resource}\` if the issuer supports RFC 8707`,
    );
  }
  if (
    definition
      .at('from')
      .items()
      .some((place) => place.has('query'))
  )
    setting.warn(
      `"${name}" reads a token from the query, which MCP forbids; give this route an authenticator that does not`,
    );
}

/** Undefined if there is nothing to publish. */
export function protectedResourceOf(
  mcp: Setting,
  written: Discovery,
  route: RouteSignIn,
): ProtectedResource | undefined {
  const { resource } = written;
  const ofTokens = route.authenticators.filter(([, each]) =>
    ['jwt', 'introspection'].includes(String(each.at('type').value)),
  );
  const [first] = ofTokens;
  if (resource === undefined) {
    if (mcp.has('resource') || !(first || written.issuers || written.scopes)) return undefined;
    return mcp.warn(
      "has no `resource`, so clients cannot find out where to sign in; set it to the server's URL",
    );
  }
  const setting = mcp.at('resource');
  if (!first) return setting.warn('is not published: the route has no jwt or introspection authenticator');
  for (const [name, definition] of ofTokens) checkTokens(setting, resource, name, definition);

  const named = ofTokens
    .flatMap(([, each]) => textsIn(each.at('issuer')))
    .filter((each) => /^https?:\/\//.test(each));
  // An authenticator may list one issuer with and without its last slash.
  const distinct = named.filter(
    (each, index) =>
      named.findIndex((other) => [`${each}/`, each, each.replace(/\/$/, '')].includes(other)) === index,
  );
  const issuers = written.issuers ?? distinct;
  if (issuers.length === 0)
    return setting.warn(
      `is not published: ${quoted(first[0])} has no issuer that is a URL; name where clients sign in under \`mcp.issuers\``,
    );
  return {
    resource,
    issuers,
    scopes:
      written.scopes ??
      route.scopes.filter((each) => each !== 'offline_access' && scope.safeParse(each).success),
    requiresDpop: ofTokens.every(([, each]) => each.at('binding').value === 'dpop'),
  };
}
