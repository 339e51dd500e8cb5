import { noneNamed } from '../common/suggest.js';
import { name as nameSchema } from './schemas.js';
import type { Setting } from './setting.js';

/** Reports a definition whose key is not fit to be a name. */
export function checkName(name: string, definition: Setting): void {
  const issue = nameSchema.safeParse(name).error?.issues[0];
  if (issue) definition.keyMistake(issue.message);
}

/** A section of named things, such as `policies`. Each is compiled once, and they may refer to one another. */
export class Catalog<T> {
  readonly #kind: string;
  readonly #definitions: ReadonlyMap<string, Setting>;
  readonly #compile: (definition: Setting, name: string) => T | undefined;
  readonly #compiled = new Map<string, T | undefined>();
  readonly #compiling: string[] = [];
  readonly #used = new Set<string>();

  /** `compile` gives undefined after reporting a mistake. It first runs in `find` or `all`, not here. */
  constructor(kind: string, section: Setting, compile: (definition: Setting, name: string) => T | undefined) {
    this.#kind = kind;
    this.#definitions = new Map(section.entries());
    this.#compile = compile;
    for (const [name, definition] of this.#definitions) checkName(name, definition);
  }

  /** What `reference` names. An unknown name is reported there. */
  find(reference: Setting): T | undefined {
    const name = reference.parse(nameSchema);
    if (name === undefined) return undefined;
    if (!this.#definitions.has(name)) {
      return reference.mistake(noneNamed(this.#kind, name, this.#definitions.keys()));
    }
    if (reference.inBaseline && !this.#definitions.get(name)?.inBaseline)
      return reference.mistake(`names a service's ${this.#kind}, but a baseline may use only its own`);
    this.#used.add(name);
    if (!this.#compiling.includes(name)) return this.#get(name);
    const circle = [...this.#compiling.slice(this.#compiling.indexOf(name)), name];
    return reference.mistake(`a ${this.#kind} cannot refer to itself: ${circle.join(' → ')}`);
  }

  /** Compiles every definition, so that those not in use show their mistakes too. */
  all(): Map<string, T> {
    const entries = [...this.#definitions.keys()].map((name) => [name, this.#get(name)] as const);
    return new Map(entries.filter((entry): entry is [string, T] => entry[1] !== undefined));
  }

  warnOfUnused(): void {
    for (const [name, definition] of this.#definitions) {
      if (!this.#used.has(name) && !definition.inBaseline) definition.warn(`this ${this.#kind} is not used`);
    }
  }

  #get(name: string): T | undefined {
    const definition = this.#definitions.get(name);
    if (definition && !this.#compiled.has(name)) {
      this.#compiling.push(name);
      this.#compiled.set(name, this.#compile(definition, name));
      this.#compiling.pop();
    }
    return this.#compiled.get(name);
  }
}
