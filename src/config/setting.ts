import { dirname, isAbsolute, join } from 'node:path';
import type * as z from 'zod';
import { messageOf } from '../common/errors.js';
import { isMap } from '../common/values.js';
import type { Finding, Layer, Path } from './findings.js';
import type { Reading } from './reading.js';
import { describeIssues, issueWording } from './schema-issues.js';

/** Stands for a value whose mistake is already reported, so that it causes no second one. */
export const UNREADABLE = Symbol('unreadable');

function childOf(value: unknown, key: string | number): unknown {
  if (typeof key === 'number') return Array.isArray(value) ? value[key] : undefined;
  return isMap(value) && Object.hasOwn(value, key) ? value[key] : undefined;
}

function pathText(path: Path): string {
  return path.map((key, index) => (typeof key === 'number' ? `[${key}]` : index ? `.${key}` : key)).join('');
}

/**
 * A value in the configuration that knows where it was written, so that whoever compiles it can report a
 * mistake there and go on. It may be merged from several layers (files, or `defaults`, groups and a
 * route): maps merge by key, and anything else replaces what came before.
 *
 * Keep no Setting in what you compile: it holds the whole file in memory.
 */
export class Setting {
  readonly #layers: readonly Layer[];
  /** The last layer; or, for an absent setting, where it would be. */
  readonly #place: Layer;
  readonly #reading: Reading;

  constructor(layers: readonly Layer[], placeIfAbsent: Layer, reading: Reading) {
    const present = layers.filter(({ value }) => value !== undefined);
    const lastPlain = present.findLastIndex(({ value }) => !isMap(value));
    this.#layers = present.slice(lastPlain === present.length - 1 ? lastPlain : lastPlain + 1);
    this.#place = present.at(-1) ?? placeIfAbsent;
    this.#reading = reading;
  }

  get present(): boolean {
    return this.#layers.length > 0;
  }

  get value(): unknown {
    if (this.#layers.length < 2) return this.#layers[0]?.value;
    return Object.fromEntries(this.entries().map(([key, setting]) => [key, setting.value]));
  }

  /** Whether the baseline has the last word here. */
  get inBaseline(): boolean {
    return this.#place.file.isBaseline === true;
  }

  /** The last layer alone, for a map that replaces rather than merges. */
  get innermost(): Setting {
    return new Setting(this.#layers.slice(-1), this.#place, this.#reading);
  }

  /** This setting with `inner` laid over it. */
  overlaidWith(inner: Setting): Setting {
    return new Setting([...this.#layers, ...inner.#layers], inner.#place, this.#reading);
  }

  /** A map's value or a list's item, present or not. */
  at(key: string | number): Setting {
    // One value is accepted wherever a list is.
    if (key === 0 && !Array.isArray(this.#place.value)) return this;
    const descend = ({ file, path, value }: Layer): Layer => ({
      file,
      path: [...path, key],
      value: childOf(value, key),
    });
    return new Setting(this.#layers.map(descend), descend(this.#place), this.#reading);
  }

  has(key: string): boolean {
    return this.#layers.some(({ value }) => childOf(value, key) !== undefined);
  }

  /** A map's keys and values; none for anything else. */
  entries(): [string, Setting][] {
    const keys = new Set(this.#layers.flatMap(({ value }) => (isMap(value) ? Object.keys(value) : [])));
    return [...keys].map((key) => [key, this.at(key)]);
  }

  /** A list's items, or the one value that stands for a list. */
  items(): Setting[] {
    return [...this.eachItem()];
  }

  /** The same one at a time, for a long list: a Setting takes more memory than most items. */
  *eachItem(): Generator<Setting> {
    const { value } = this.#place;
    if (Array.isArray(value)) for (const index of value.keys()) yield this.at(index);
    else if (this.present) yield this;
  }

  /**
   * Checks the value and reports each fault. A map's faulty keys are then left out, so that the rest can
   * still be compiled and show its own mistakes. Undefined if nothing usable remains.
   */
  parse<Schema extends z.ZodType>(schema: Schema): z.output<Schema> | undefined {
    const { value } = this;
    const result = schema.safeParse(value, { error: issueWording });
    if (result.success) return result.data;

    const settingAt = (path: Path): Setting => path.reduce<Setting>((setting, key) => setting.at(key), this);
    const issues = describeIssues(result.error.issues, (path) => settingAt(path).value);
    for (const { path, message, inKey } of issues) settingAt(path).#report('mistake', message, inKey);
    if (!isMap(value)) return undefined;
    const faulty = new Set(issues.map(({ path }) => path[0]));
    return schema.safeParse(Object.fromEntries(Object.entries(value).filter(([key]) => !faulty.has(key))))
      .data;
  }

  /** Stops the configuration from loading. The message follows the setting's path, and holds no secret. */
  mistake(message: string): undefined {
    this.#report('mistake', message);
  }

  /** A mistake in this setting's key, rather than its value. */
  keyMistake(message: string): undefined {
    this.#report('mistake', message, true);
  }

  warn(message: string): undefined {
    this.#report('warning', message);
  }

  /** A path written in this setting, which is relative to the file that holds it. */
  resolvePath(path: string): string {
    return isAbsolute(path) ? path : join(dirname(this.#place.file.name), path);
  }

  /** The text of a file named by this setting. A change to that file reloads the configuration. */
  readFile(path: string, maxBytes?: number): string | undefined {
    try {
      return this.#reading.readFile(this.resolvePath(path), maxBytes);
    } catch (error) {
      return this.mistake(messageOf(error));
    }
  }

  /** A YAML or JSON file named by this setting. Its mistakes are reported with its own name and lines. */
  async readDocument(path: string): Promise<Setting | undefined> {
    const text = this.readFile(path);
    const layer = text === undefined ? undefined : await this.#reading.parse(this.resolvePath(path), text);
    return layer && new Setting([layer], layer, this.#reading);
  }

  #report(severity: Finding['severity'], message: string, inKey = false): void {
    const { file, path, value } = this.#place;
    if (value === UNREADABLE && !inKey) return;
    const text = path.length > 0 ? `${pathText(path)}: ${message}` : message;
    this.#reading.findings.addAt(file, { path, part: inKey ? 'key' : 'value' }, { severity, message: text });
  }
}
