import type { Masking } from '../../common/masking.js';
import { SECRET_NAME, SECRET_VALUE } from '../../common/secret-shapes.js';
import { isMap } from '../../common/values.js';
import type { Identity } from '../../core/identity.js';
import type { LoggedCaller } from './replay-format.js';

/** Past this the largest claims are withheld. */
const MAX_CLAIMS_LENGTH = 6 * 1024;
const MAX_CLAIM_DEPTH = 16;
/** Shorter texts turn up inside a token by chance. */
const MIN_ECHO_LENGTH = 8;
const KIND_OF_TOKEN = /^token_(?:use|type)$/;

type Path = readonly string[];

export interface DescribedCaller {
  readonly caller: LoggedCaller;
  readonly withheld: readonly Path[];
}

function placeholderFor(value: unknown): unknown {
  return isMap(value) ? {} : '***';
}

/** Copies values for the log. Each is either exact or withheld: a half-masked one would mislead a policy. */
class Copier {
  readonly withheld: Path[] = [];
  readonly #masking: Masking;
  readonly #isSecret: (text: string) => boolean;

  constructor(masking: Masking, isSecret: (text: string) => boolean) {
    this.#masking = masking;
    this.#isSecret = isSecret;
  }

  copy(value: unknown, path: Path): unknown {
    const name = path.at(-1) ?? '';
    if (!isMap(value)) return this.#isPlain(name, value, path.length) ? value : this.withhold(value, path);
    const opens = this.#isPlainName(name) && Object.keys(value).every((key) => this.#isPlain('', key, 0));
    if (!opens || path.length > MAX_CLAIM_DEPTH) return this.withhold(value, path);
    return Object.fromEntries(
      Object.entries(value).map(([key, item]) => [key, this.copy(item, [...path, key])]),
    );
  }

  withhold(value: unknown, path: Path): unknown {
    this.withheld.push(path);
    return placeholderFor(value);
  }

  #isPlainName(name: string): boolean {
    return !this.#masking.hidesField(name) && (!SECRET_NAME.test(name) || KIND_OF_TOKEN.test(name));
  }

  #isPlain(name: string, value: unknown, depth: number): boolean {
    if (!this.#isPlainName(name) || depth > MAX_CLAIM_DEPTH) return false;
    if (Array.isArray(value)) return value.every((item) => this.#isPlain(name, item, depth + 1));
    if (isMap(value)) {
      return Object.entries(value).every(
        ([key, item]) => this.#isPlain('', key, 0) && this.#isPlain(key, item, depth + 1),
      );
    }
    // JSON has no infinity.
    if (typeof value === 'number' && !Number.isFinite(value)) return false;
    if (typeof value === 'string' && (SECRET_VALUE.test(value) || this.#isSecret(value))) return false;
    return this.#masking.field(name, value) === value;
  }
}

function withinBounds(claims: Record<string, unknown>, copier: Copier): Record<string, unknown> {
  let excess = JSON.stringify(claims).length - MAX_CLAIMS_LENGTH;
  if (excess <= 0) return claims;
  const sizes = Object.entries(claims).map(
    ([name, value]) => [name, JSON.stringify(value)?.length ?? 0] as const,
  );
  const kept = new Map(Object.entries(claims));
  for (const [name, size] of sizes.sort((a, b) => b[1] - a[1])) {
    if (excess <= 0) break;
    kept.set(name, copier.withhold(claims[name], ['identity', 'claims', name]));
    excess -= size;
  }
  return Object.fromEntries(kept);
}

/** `carrier` is the text that held the credential: some issuers repeat an opaque token among its claims. */
export function describeCaller(
  identity: Identity,
  type: string,
  carrier: string,
  masking: Masking,
): DescribedCaller {
  const hiddenSubject = masking.hidesField('subject') ? identity.subject : undefined;
  const copier = new Copier(
    masking,
    (text) => text === hiddenSubject || (text.length >= MIN_ECHO_LENGTH && carrier.includes(text)),
  );
  const copied = copier.copy(identity.claims, ['identity', 'claims']) as Record<string, unknown>;
  const claims = withinBounds(copied, copier);
  if (type !== 'apiKey') return { caller: { type, claims }, withheld: copier.withheld };
  const exact = <Field extends 'client' | 'roles' | 'scopes'>(field: Field): Identity[Field] | undefined =>
    copier.copy(identity[field], ['identity', field]) === identity[field] ? identity[field] : undefined;
  const caller = { type, claims, client: exact('client'), roles: exact('roles'), scopes: exact('scopes') };
  return { caller, withheld: copier.withheld };
}
