/** Hands out names that postern accepts, each once, as near as may be to those asked for. */
export class Names {
  readonly #taken: Set<string>;
  readonly #unfit: RegExp;

  constructor(unfit: RegExp, reserved: readonly string[] = []) {
    this.#unfit = unfit;
    this.#taken = new Set(reserved);
  }

  /** Letter case does not tell names apart, since some become file names. */
  take(wanted: string, fallback: string): string {
    const base =
      wanted
        .replace(this.#unfit, '_')
        .replace(/^[^A-Za-z]+/, '')
        .slice(0, 56)
        .replace(/_+$/, '') || fallback;
    let name = base;
    for (let number = 2; this.#taken.has(name.toLowerCase()); number++) name = `${base}_${number}`;
    this.#taken.add(name.toLowerCase());
    return name;
  }
}

export const UNFIT_FOR_NAME = /[^\w.-]+/g;
/** CEL could not write `params.a-b`. */
export const UNFIT_FOR_PARAMETER = /\W+/g;
