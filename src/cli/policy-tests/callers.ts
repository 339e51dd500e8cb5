import { noneNamed } from '../../common/suggest.js';
import { isMap } from '../../common/values.js';
import type { Setting } from '../../config/setting.js';
import type { CredentialLocation, Identity } from '../../core/identity.js';
import type { AuthenticatorInfo } from '../../stages/authn/index.js';
import { identitySchema, type RequestOptions } from './schema.js';

/** Stands for a valid token or key. */
export interface GivenCredential {
  readonly identity: Identity;
  readonly location: CredentialLocation;
}

/** One of a test file's `identities`. */
export interface Caller {
  readonly name: string;
  readonly credential: GivenCredential | undefined;
  readonly requestOptions: RequestOptions;
}

export const ANONYMOUS: Caller = { name: 'anonymous', credential: undefined, requestOptions: {} };

type Authenticators = ReadonlyMap<string, AuthenticatorInfo>;

function authenticatorOf(setting: Setting, all: Authenticators): AuthenticatorInfo | undefined {
  const usable = new Map([...all].filter(([, { locations }]) => locations.length > 0));
  const [first] = usable.values();
  if (!setting.present)
    return first ?? setting.mistake('the configuration has none that takes a token or key');
  const name = String(setting.value);
  if (usable.has(name)) return usable.get(name);
  return setting.mistake(
    all.has(name)
      ? 'takes no credential; write an mTLS caller as `peer`, and an anonymous one as {}'
      : noneNamed('authenticator', name, usable.keys()),
  );
}

function readCaller(setting: Setting, name: string, all: Authenticators): Caller | undefined {
  const written = setting.parse(identitySchema);
  if (!written) return undefined;
  const { authenticator: named, claims, from, ...requestOptions } = written;
  if (!setting.has('claims') && !named && !from) return { name, credential: undefined, requestOptions };

  const authenticator = authenticatorOf(setting.at('authenticator'), all);
  if (!authenticator) return undefined;
  if (!claims) return setting.has('claims') ? undefined : setting.at('claims').mistake('is required');
  const location = authenticator.locations.find(({ source }) => !from || source.in === from);
  if (!location) return setting.at('from').mistake(`is not in the \`from\` of "${authenticator.name}"`);
  const identity = authenticator.identityFrom(claims);
  if ('code' in identity) return setting.at('claims').mistake(identity.reason);
  return { name, credential: { identity, location }, requestOptions };
}

/** A file's `identities`, which cases and the matrix refer to. */
export class Callers {
  /** Undefined for one whose error is reported. */
  readonly #byName = new Map<string, Caller | undefined>();
  readonly #authenticators: Authenticators;

  constructor(section: Setting, authenticators: Authenticators) {
    this.#authenticators = authenticators;
    for (const [name, setting] of section.entries()) {
      if (name === ANONYMOUS.name || name === 'everyone')
        setting.keyMistake('is built in; choose another name');
      else this.#byName.set(name, readCaller(setting, name, authenticators));
    }
    this.#byName.set(ANONYMOUS.name, ANONYMOUS);
  }

  get all(): Caller[] {
    return [...this.#byName.values()].filter((caller) => caller !== undefined);
  }

  named(reference: Setting): Caller | undefined {
    if (typeof reference.value === 'object') return reference.mistake("must be an identity's name");
    const name = String(reference.value);
    if (this.#byName.has(name)) return this.#byName.get(name);
    return reference.mistake(noneNamed('identity', name, this.#byName.keys()));
  }

  /** A name, an identity written in place, or nobody. */
  of(setting: Setting): Caller | undefined {
    if (!setting.present) return ANONYMOUS;
    if (!isMap(setting.value)) return this.named(setting);
    const caller = readCaller(setting, '', this.#authenticators);
    const name = caller?.credential?.identity.subject ?? caller?.requestOptions.peer ?? ANONYMOUS.name;
    return caller && { ...caller, name };
  }
}
