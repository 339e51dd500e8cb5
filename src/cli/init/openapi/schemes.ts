import { isHeaderName } from '../../../common/header-text.js';
import { isMap, quoted } from '../../../common/values.js';
import { DEVELOPMENT_SECRET_FILE, EMPTY_KEY_FILE } from '../starter.js';
import { childOf, type Fields, ImportError, type OpenApiDocument } from './document.js';
import { Names, UNFIT_FOR_NAME } from './names.js';
import { Verbatim } from './yaml-text.js';

/** From a provider's URL to the spellings of its issuer. */
const ISSUER_FORMS: readonly (readonly [RegExp, (base: string) => string[]])[] = [
  [/^(.*?)\/?\/\.well-known\/openid-configuration\/?$/, (base) => [base, `${base}/`]],
  [/^(.*?)\/?\/\.well-known\/oauth-authorization-server\/?$/, (base) => [base, `${base}/`]],
  [/^(.*\/realms\/[^/]+)\/protocol\/openid-connect\/(?:token|auth|auth\/device)$/, (base) => [base]],
  [/^(https:\/\/[\w.-]+\.auth0\.com)\/(?:oauth\/token|authorize)$/, (base) => [`${base}/`]],
  [/^(https:\/\/[\w.-]+\.okta\.com\/oauth2\/[^/]+)\/v1\/(?:token|authorize)$/, (base) => [base]],
  [
    /^(https:\/\/login\.microsoftonline\.com\/[\da-f-]{36})\/oauth2\/v2\.0\/(?:token|authorize)$/,
    (base) => [`${base}/v2.0`],
  ],
];

/** RFC 8414 puts an issuer's path after this name. */
const METADATA_BEFORE_PATH = /(\/\.well-known\/oauth-authorization-server)(\/.+)$/;

export interface Authenticator {
  readonly name: string;
  readonly settings: Fields;
  /** What is left for the user to do. */
  readonly todo?: string | undefined;
  readonly keyFile?: string | undefined;
  readonly usesDevelopmentSecret?: boolean | undefined;
}

function urlsOf(scheme: Fields): string[] {
  const flows = isMap(scheme.flows) ? Object.values(scheme.flows) : [];
  const urls = [scheme, ...flows].flatMap((each) => [
    childOf(each, 'tokenUrl'),
    childOf(each, 'authorizationUrl'),
    childOf(each, 'deviceAuthorizationUrl'),
  ]);
  return [scheme.openIdConnectUrl, scheme.oauth2MetadataUrl, ...urls]
    .filter((url) => typeof url === 'string')
    .map((url) => url.replace(METADATA_BEFORE_PATH, '$2$1'));
}

/** Undefined unless the URLs that name an issuer all name the same one. */
function issuerOf(urls: readonly string[]): string[] | undefined {
  const issuers = urls
    .filter((url) => /^https?:\/\/[\w.:-]+\/[\w.~%/-]*$/.test(url) && URL.canParse(url))
    .flatMap((url) =>
      ISSUER_FORMS.flatMap(([form, spell]) => {
        const base = form.exec(url)?.[1];
        return base !== undefined && URL.canParse(base) ? [spell(base)] : [];
      }),
    );
  return new Set(issuers.map(([first]) => first)).size === 1 ? issuers[0] : undefined;
}

/** Makes an authenticator of each security scheme that an operation uses. */
export class Schemes {
  readonly #document: OpenApiDocument;
  readonly #service: string;
  readonly #names = new Names(UNFIT_FOR_NAME, ['anonymous']);
  readonly #byScheme = new Map<string, Authenticator>();
  readonly #byIssuer = new Map<string, Authenticator>();

  constructor(document: OpenApiDocument, service: string) {
    this.#document = document;
    this.#service = service;
  }

  get all(): Authenticator[] {
    return [...new Set(this.#byScheme.values())];
  }

  /** Since 3.1, OpenAPI reads the names after any other scheme as roles. */
  takesScopes(name: string): boolean {
    return (
      this.#document.version < '3.1' ||
      ['oauth2', 'openIdConnect'].includes(`${this.#definitionOf(name).type}`)
    );
  }

  /** Throws ImportError for a scheme that postern cannot check. */
  authenticatorFor(written: string): Authenticator {
    const name =
      this.#document.version < '3.2' ? written : written.replace(/^#\/components\/securitySchemes\//, '');
    const authenticator = this.#byScheme.get(name) ?? this.#convert(name, this.#definitionOf(name));
    this.#byScheme.set(name, authenticator);
    return authenticator;
  }

  #definitionOf(name: string): Fields {
    const document = this.#document;
    const { securityDefinitions, components } = document.root;
    const all =
      document.version === '2.0'
        ? securityDefinitions
        : document.map(components, '`components`').securitySchemes;
    const definition = childOf(document.map(all, 'the list of security schemes'), name);
    // Since 3.2, a name that is not a scheme's is a reference to one.
    if (definition === undefined && document.version >= '3.2' && /[#/]/.test(name))
      return document.map({ $ref: name }, `the security scheme ${quoted(name)}`);
    if (definition === undefined) throw new ImportError(`the security scheme ${quoted(name)} is not defined`);
    return document.map(definition, `the security scheme ${quoted(name)}`);
  }

  #convert(name: string, definition: Fields): Authenticator {
    const { type, scheme } = definition;
    const http = type === 'http' && typeof scheme === 'string' ? scheme.toLowerCase() : undefined;
    if (type === 'apiKey') return this.#apiKey(name, definition);
    if (type === 'oauth2' || type === 'openIdConnect' || http === 'bearer')
      return this.#token(name, urlsOf(definition));
    if (type === 'mutualTLS')
      throw new ImportError(
        `${quoted(name)} is mutual TLS, which needs an \`mtls\` authenticator that lists its peers`,
      );
    const what = http === undefined ? `of type ${JSON.stringify(type)}` : `HTTP ${quoted(http)}`;
    throw new ImportError(`${quoted(name)} is ${what}, which postern cannot check`);
  }

  #apiKey(scheme: string, { in: place, name: carrier }: Fields): Authenticator {
    const fits = typeof carrier === 'string' && (place === 'query' ? carrier !== '' : isHeaderName(carrier));
    if (!fits || (place !== 'header' && place !== 'query' && place !== 'cookie'))
      throw new ImportError(`${quoted(scheme)} names no valid header, query parameter or cookie`);
    const name = this.#names.take(scheme, 'keys');
    // A file each, or a key for one scheme would open the operations of another.
    const keyFile = this.all.some((other) => other.keyFile) ? `keys-${name}.yaml` : EMPTY_KEY_FILE.path;
    const todo =
      place === 'header' && carrier.toLowerCase() === 'authorization'
        ? 'takes the whole Authorization header as an API key; if callers send "Bearer …", use `from: bearer`, or a jwt authenticator'
        : undefined;
    return { name, keyFile, todo, settings: { type: 'apiKey', from: { [place]: carrier }, file: keyFile } };
  }

  #token(scheme: string, urls: readonly string[]): Authenticator {
    const issuer = issuerOf(urls);
    if (!issuer) return this.#developmentToken(scheme, urls);
    const authenticator = this.#byIssuer.get(`${issuer[0]}`) ?? {
      name: this.#names.take(scheme, 'tokens'),
      settings: { type: 'jwt', issuer: issuer.length === 1 ? issuer[0] : issuer, audience: this.#service },
      todo: "the document names no audience; set `audience` to the `aud` of this API's tokens",
    };
    this.#byIssuer.set(`${issuer[0]}`, authenticator);
    return authenticator;
  }

  #developmentToken(scheme: string, [url]: readonly string[]): Authenticator {
    const name = this.#names.take(scheme, 'tokens');
    // An issuer each, or a token for one scheme would pass for another.
    const issuer = this.all.some((other) => other.usesDevelopmentSecret)
      ? `postern-dev-${name}`
      : 'postern-dev';
    const keys = { secret: new Verbatim(`\${file:${DEVELOPMENT_SECRET_FILE}}`) };
    const hint =
      url === undefined
        ? ''
        : ` (its tokens come from ${quoted(url.replace(/[?#].*|(?<=\/\/)[^/]*@/gs, ''))})`;
    return {
      name,
      usesDevelopmentSecret: true,
      settings: { type: 'jwt', issuer, audience: this.#service, keys },
      todo: `the document names no issuer${hint}, so only \`postern token\` can sign for this; set \`issuer\` and \`audience\`, and remove \`keys\``,
    };
  }
}
