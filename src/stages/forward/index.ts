import type { Expressions } from '../../config/build.js';
import type { RouteSettings } from '../../config/route-settings.js';
import type { Setting } from '../../config/setting.js';
import type { Header } from '../../core/denial.js';
import type { CredentialLocation } from '../../core/identity.js';
import type { Stage } from '../../core/snapshot.js';
import type { Signing } from '../../stores/signing/index.js';
import { compileStripping } from './credentials.js';
import { forwardSchema } from './schema.js';
import { compileServiceToken } from './service-token.js';
import { type ComputedHeader, forwardStage } from './stage.js';
import { TrustedHeaders } from './trusted-headers.js';

export { compileDeny, denySchema } from './deny.js';
export { forwardSchema };

interface Parts {
  readonly expressions: Expressions;
  readonly locations: readonly CredentialLocation[];
  readonly signing: Signing | undefined;
  /** Whether `signing` is written, though perhaps with an error. */
  readonly hasSigning: boolean;
}

/** Compiles the last stage, which shapes what an allowed request carries to the upstream and back. */
export class Forwarding {
  readonly #parts: Parts;
  /** Every header that any route forwards. It is complete once all routes are compiled. */
  readonly #trusted: TrustedHeaders;

  constructor(parts: Parts) {
    this.#parts = parts;
    this.#trusted = new TrustedHeaders(parts.locations);
  }

  forRoute(route: RouteSettings): Stage {
    const { expressions, locations } = this.#parts;
    const setting = route.merged('forward');
    const forward = setting.parse(forwardSchema) || {};
    const trusted = this.#trusted;

    const computed: ComputedHeader[] = [];
    for (const [name, source] of setting.at('headers').entries()) {
      const expression =
        typeof source.value === 'string' && source.value ? expressions.text(source) : undefined;
      if (expression) computed.push([name.toLowerCase(), expression]);
      trusted.add(name.toLowerCase());
    }
    const responseHeaders = Object.entries(forward.responseHeaders || {}).flatMap(
      ([name, value]): Header[] =>
        value === false
          ? []
          : [{ name, value, merge: name === 'vary' || name === 'set-cookie' ? 'add' : 'replace' }],
    );
    const strip = compileStripping(forward.credentials || undefined, locations);
    const addToken = forward.token ? this.#serviceToken(route, forward.token) : undefined;
    const accessToken = forward.accessToken || undefined;
    if (accessToken !== undefined) this.#checkAccessToken(setting, accessToken, forward.token || {});
    return forwardStage({ accessToken, computed, responseHeaders, strip, addToken, trusted });
  }

  #checkAccessToken(forward: Setting, header: string, token: { header?: string }): void {
    const setting = forward.at('accessToken');
    if (!this.#parts.locations.some(({ holds }) => holds === 'session'))
      setting.mistake('needs an `oidc` authenticator');
    if (header === token.header) setting.mistake('names the same header as `token`');
    // Callers with a token of their own send it in Authorization, so that header is not removed on every route.
    if (header !== 'authorization') this.#trusted.add(header);
  }

  #serviceToken(
    route: RouteSettings,
    { header, audience }: { header?: string; audience?: string },
  ): Stage | undefined {
    const { signing, hasSigning } = this.#parts;
    const setting = route.merged('forward').at('token');
    if (header !== undefined) this.#trusted.add(header);
    if (!route.isRoute) return undefined;
    if (route.isPublic) {
      // One that is only inherited is dropped, as `defaults.require` is.
      return route.own.at('forward').has('token')
        ? setting.mistake('needs a caller, and a public route has none')
        : undefined;
    }
    if (header === undefined || audience === undefined)
      return setting.mistake('needs `header` and `audience`');
    if (!hasSigning) return setting.mistake('needs a `signing` section');
    return signing && compileServiceToken(setting, { header, audience }, signing);
  }
}
