import { statSync } from 'node:fs';
import { dirname, isAbsolute, relative, resolve } from 'node:path';
import { messageOf, UsageError } from '../../../common/errors.js';
import { isMap, quoted } from '../../../common/values.js';
import { parseFile } from './parse-file.js';

export const METHODS = ['get', 'head', 'post', 'put', 'patch', 'delete', 'options', 'trace'] as const;
const VERSIONS = ['2.0', '3.0', '3.1', '3.2'] as const;

const MAX_FILES = 2000;
const MAX_REFERENCE_CHAIN = 64;
/** Written both beside a `$ref` and behind it, these leave open who may call. */
const DECISIVE_KEYS = [...METHODS, 'query', 'additionalOperations', 'security'];

type Version = (typeof VERSIONS)[number];

export type Fields = Readonly<Record<string, unknown>>;

/** A part of the document that cannot be understood. Whatever depends on it is refused. */
export class ImportError extends Error {}

/** Gives what `read` does, or else what `otherwise` makes of its ImportError's message. */
export function catchImportError<T>(read: () => T, otherwise: (reason: string) => T): T {
  try {
    return read();
  } catch (error) {
    if (error instanceof ImportError) return otherwise(error.message);
    throw error;
  }
}

export function childOf(value: unknown, key: string): unknown {
  return typeof value === 'object' && value !== null && Object.hasOwn(value, key)
    ? (value as Fields)[key]
    : undefined;
}

function versionOf(root: unknown, path: string): Version {
  const written = childOf(root, 'openapi') ?? childOf(root, 'swagger');
  if (typeof written !== 'string' && typeof written !== 'number')
    throw new UsageError(`${path} is not an OpenAPI document: it has no \`openapi\` or \`swagger\` version`);
  // Unquoted, 2.0 and 3.0 are read as 2 and 3.
  const [major, minor = '0'] = String(written).split('.');
  const version = VERSIONS.find((known) => known === `${major}.${minor}`);
  if (version) return version;
  throw new UsageError(
    `${path} has version ${quoted(String(written))}; postern reads Swagger 2.0, and OpenAPI 3.0 to 3.2`,
  );
}

/** An OpenAPI document, with the files beside it that it refers to. It fetches no URL. */
export class OpenApiDocument {
  readonly root: Fields;
  readonly version: Version;
  /** About the files themselves. */
  readonly warnings = new Set<string>();
  readonly #path: string;
  readonly #files = new Map<string, unknown>();
  /** For the references in other files, which are relative to those. */
  readonly #homes = new WeakMap<object, string>();

  constructor(path: string) {
    const root = this.#parse(path);
    this.version = versionOf(root, path);
    this.root = root as Fields;
    this.#path = resolve(path);
    this.#files.set(this.#path, root);
  }

  /** The value itself, or the end of its chain of `$ref`s with the keys that were written beside them. */
  follow(value: unknown, chain: readonly unknown[] = []): unknown {
    if (!isMap(value) || value.$ref === undefined) return value;
    const { $ref: reference, ...beside } = value;
    if (typeof reference !== 'string') throw new ImportError('a $ref is not text');
    if (chain.includes(value) || chain.length >= MAX_REFERENCE_CHAIN)
      throw new ImportError(`the $ref ${quoted(reference)} is circular, or its chain is too long`);
    const target = this.follow(this.#targetOf(reference, this.#homes.get(value) ?? this.#path), [
      ...chain,
      value,
    ]);
    if (!isMap(target)) return target;
    const twice = DECISIVE_KEYS.find((key) => key in beside && key in target);
    if (twice)
      throw new ImportError(
        `\`${twice}\` is defined both next to the $ref ${quoted(reference)} and in its target`,
      );
    return { ...target, ...beside };
  }

  /** An absent map is an empty one. */
  map(value: unknown, what: string): Fields {
    const found = value === undefined ? {} : this.follow(value);
    if (isMap(found)) return found;
    throw new ImportError(`${what} is not a map`);
  }

  list(value: unknown, what: string): readonly unknown[] {
    const found = value === undefined ? [] : this.follow(value);
    if (Array.isArray(found)) return found;
    throw new ImportError(`${what} is not a list`);
  }

  #parse(path: string): unknown {
    return parseFile(path, (warning) => this.warnings.add(warning));
  }

  #targetOf(reference: string, home: string): unknown {
    const fail = (why: string): never => {
      throw new ImportError(`the $ref ${quoted(reference)} ${why}`);
    };
    let [file, pointer] = ['', ''];
    try {
      [file = '', pointer = ''] = reference.split('#').map(decodeURIComponent);
    } catch {
      fail('has a broken escape');
    }
    // A document may refer to itself by the URL that it gives as its own.
    if (file !== '' && file === this.root.$self) file = relative(dirname(home), this.#path);
    if (/^[a-z][\w+.-]*:/i.test(file) || isAbsolute(file))
      fail('is not a relative file, and nothing is fetched');
    if (pointer !== '' && !pointer.startsWith('/')) fail('is not a JSON pointer');
    const content = this.#load(file === '' ? home : resolve(dirname(home), file));
    if (content instanceof Error) fail(`cannot be read: ${content.message}`);
    const keys = pointer
      .split('/')
      .slice(1)
      .map((key) => key.replaceAll('~1', '/').replaceAll('~0', '~'));
    return keys.reduce(childOf, content) ?? fail('has no target');
  }

  #load(path: string): unknown {
    if (this.#files.has(path)) return this.#files.get(path);
    if (this.#files.size >= MAX_FILES) return new Error(`the document has more than ${MAX_FILES} files`);
    try {
      // A pipe or a device could keep the command waiting.
      if (!statSync(path, { throwIfNoEntry: false })?.isFile()) throw new Error('there is no such file');
      const content = this.#parse(path);
      const values = new Set([content]);
      for (const value of values) {
        if (typeof value !== 'object' || value === null) continue;
        this.#homes.set(value, path);
        for (const child of Object.values(value)) values.add(child);
      }
      this.#files.set(path, content);
    } catch (error) {
      this.#files.set(path, new Error(messageOf(error)));
    }
    return this.#files.get(path);
  }
}
