import type { Masking } from '../../common/masking.js';
import { SECRET_NAME, SECRET_VALUE } from '../../common/secret-shapes.js';
import { isMap } from '../../common/values.js';

const MAX_DEPTH = 16;
/** Shorter texts turn up inside a token by chance. */
const MIN_ECHO_LENGTH = 8;
const KIND_OF_TOKEN = /^token_(?:use|type)$/;

export type Path = readonly string[];

function placeholderFor(value: unknown): unknown {
  return isMap(value) ? {} : '***';
}

/** Copies values for the log. Each is either exact or withheld: a half-masked one would mislead a policy. */
export class Copier {
  readonly withheld: Path[] = [];
  readonly #masking: Masking;
  readonly #isSecret: (text: string) => boolean;

  /** `carrier` is the text that held the credential: some issuers repeat an opaque token among its claims. */
  constructor(masking: Masking, subject: string | undefined, carrier: string) {
    const hiddenSubject = masking.hidesField('subject') ? subject : undefined;
    this.#masking = masking;
    this.#isSecret = (text) =>
      text === hiddenSubject || (text.length >= MIN_ECHO_LENGTH && carrier.includes(text));
  }

  copy(value: unknown, path: Path): unknown {
    const name = path.at(-1) ?? '';
    if (!isMap(value)) return this.#isPlain(name, value, path.length) ? value : this.#withhold(value, path);
    const opens = this.#isPlainName(name) && Object.keys(value).every((key) => this.#isPlain('', key, 0));
    if (!opens || path.length > MAX_DEPTH) return this.#withhold(value, path);
    return Object.fromEntries(
      Object.entries(value).map(([key, item]) => [key, this.copy(item, [...path, key])]),
    );
  }

  /** A copy of a map whose largest values are withheld, until its JSON is no longer than `maxLength`. */
  copyWithin(map: object, path: Path, maxLength: number): Record<string, unknown> {
    const copied = this.copy(map, path) as Record<string, unknown>;
    let excess = JSON.stringify(copied).length - maxLength;
    if (excess <= 0) return copied;
    const sizes = Object.entries(copied).map(
      ([name, value]) => [name, JSON.stringify(value)?.length ?? 0] as const,
    );
    const kept = new Map(Object.entries(copied));
    for (const [name, size] of sizes.sort((a, b) => b[1] - a[1])) {
      if (excess <= 0) break;
      kept.set(name, this.#withhold(copied[name], [...path, name]));
      excess -= size;
    }
    return Object.fromEntries(kept);
  }

  #withhold(value: unknown, path: Path): unknown {
    this.withheld.push(path);
    return placeholderFor(value);
  }

  #isPlainName(name: string): boolean {
    return !this.#masking.hidesField(name) && (!SECRET_NAME.test(name) || KIND_OF_TOKEN.test(name));
  }

  #isPlain(name: string, value: unknown, depth: number): boolean {
    if (!this.#isPlainName(name) || depth > MAX_DEPTH) return false;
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
