import { unescape as decodeLeniently } from 'node:querystring';
import { quoted } from '../../common/values.js';
import type { Denial } from '../../core/denial.js';
import type { McpKind } from '../../core/mcp.js';
import { fold } from './look-alikes.js';
import { SECTIONS } from './schema.js';

const DOT_SEGMENT = /(?:^|[/:])\.\.?(?:[/?#;]|$)/;

/** Finds the key for a name: the name itself, or else the longest prefix that ends in `*`. */
class Keys {
  readonly #exact = new Map<string, string>();
  readonly #prefixes: (readonly [prefix: string, key: string])[] = [];

  constructor(keys: readonly string[], spell: (text: string) => string) {
    for (const key of keys) {
      if (key.endsWith('*')) this.#prefixes.push([spell(key.slice(0, -1)), key]);
      else this.#exact.set(spell(key), key);
    }
    this.#prefixes.sort(([a], [b]) => b.length - a.length);
  }

  exact(name: string): string | undefined {
    return this.#exact.get(name);
  }

  find(name: string): string | undefined {
    return this.#exact.get(name) ?? this.#prefixes.find(([prefix]) => name.startsWith(prefix))?.[1];
  }
}

function foldName(name: string): string {
  return fold(name).replaceAll('-', '_');
}

function foldUri(uri: string): string {
  return fold(decodeLeniently(uri)).replace(/[/\\]+/g, '/');
}

/** The keys of `tools`, `prompts` or `resources`. */
export class NameTable {
  readonly #kind: McpKind;
  readonly #asWritten: Keys;
  readonly #folded: Keys;

  constructor(kind: McpKind, keys: readonly string[]) {
    this.#kind = kind;
    this.#asWritten = new Keys(keys, String);
    this.#folded = new Keys(keys, kind === 'resource' ? foldUri : foldName);
  }

  keyFor(name: string): string | Denial {
    const key = this.#asWritten.find(name);
    // A URI can hold a credential.
    const what = this.#kind === 'resource' ? 'the resource' : `the ${this.#kind} ${quoted(name)}`;
    const refusal = (why: string): Denial => ({
      code: 'forbidden',
      reason: `${what} ${why}`,
    });
    if (key === undefined) return refusal(`is not in mcp.${SECTIONS[this.#kind]}`);
    if (!key.endsWith('*') || this.#lenientKeys(name).every((other) => other === key)) return key;
    return refusal(
      `is one that a server could read as something outside ${quoted(key)}; if it is meant, list it`,
    );
  }

  /** The key for each way in which a lenient server might read the name. */
  #lenientKeys(name: string): (string | undefined)[] {
    if (this.#kind !== 'resource') return [this.#folded.find(foldName(name))];
    // The official servers parse a URI as a URL before they look it up.
    const spellings = [name, ...(URL.canParse(name) ? [new URL(name).href] : [])].map(foldUri);
    return spellings.flatMap((uri) => {
      if (DOT_SEGMENT.test(uri)) return [undefined];
      const bare = this.#folded.exact(uri.replace(/\/?(?:[?#;].*)?$/s, ''));
      return [this.#folded.find(uri), ...(bare === undefined ? [] : [bare])];
    });
  }
}
