import { createRequire } from 'node:module';
import type { Ajv, AnySchema, Options } from 'ajv';
import { messageOf } from '../../common/errors.js';
import { type LinearRegExp, linearRegExp } from '../../common/linear-regexp.js';
import { isMap } from '../../common/values.js';
import { parseDocumentText } from '../../config/documents.js';

/** The patterns behind `format` backtrack, so longer text fails them unread. */
const MAX_FORMATTED_LENGTH = 2048;
const MAX_PLACE_LENGTH = 200;

const require = createRequire(import.meta.url);

const DRAFTS = new Map([
  ['json-schema.org/draft/2020-12/schema', 'ajv/dist/2020'],
  ['json-schema.org/draft/2019-09/schema', 'ajv/dist/2019'],
  ['json-schema.org/draft-07/schema', 'ajv'],
  ['json-schema.org/draft-06/schema', 'ajv'],
]);

export interface BodySchema {
  /** `place` points into the body, and `rule` into the schema. */
  faultIn(value: unknown): { place: string; rule: string; message: string } | undefined;
}

function linearPattern(pattern: string): LinearRegExp & { toString(): string } {
  const spelledForRe2 = pattern.replace(/\\(?:u([\da-f]{4})|u\{([\da-f]+)\}|.)/gis, (written, short, long) =>
    short || long ? `\\x{${short ?? long}}` : written,
  );
  try {
    const compiled = linearRegExp(spelledForRe2);
    // ajv tells patterns apart by their text.
    return { test: (text) => compiled.test(text), toString: () => pattern };
  } catch (error) {
    throw new Error(`patterns are RE2, without lookaround or backreferences: ${messageOf(error)}`);
  }
}

const OPTIONS: Options = {
  logger: false,
  ownProperties: true,
  strictTypes: false,
  strictTuples: false,
  allowMatchingProperties: true,
  multipleOfPrecision: 6,
  code: { regExp: Object.assign(linearPattern, { code: 'linearPattern' }) },
};

function addBoundedFormats(ajv: Ajv): void {
  (require('ajv-formats') as (ajv: Ajv) => void)(ajv);
  // The library's `url` takes too long even on short text.
  const formats = { ...ajv.formats, url: ajv.formats.uri };
  for (const [name, format] of Object.entries(formats)) {
    if (name === 'byte' || !(format instanceof RegExp || typeof format === 'function')) continue;
    const fits = format instanceof RegExp ? (text: string) => format.test(text) : format;
    ajv.addFormat(name, (text) => text.length <= MAX_FORMATTED_LENGTH && fits(text));
  }
}

function canonical(value: unknown): string {
  if (Array.isArray(value)) return `[${value.map(canonical)}]`;
  if (!isMap(value)) return JSON.stringify(value);
  const keys = Object.keys(value).sort();
  return `{${keys.map((key) => `${JSON.stringify(key)}:${canonical(value[key])}`)}}`;
}

/** ajv's own compares every pair of items. */
function addLinearUniqueItems(ajv: Ajv): void {
  ajv.removeKeyword('uniqueItems').addKeyword({
    keyword: 'uniqueItems',
    type: 'array',
    schemaType: 'boolean',
    errors: false,
    error: { message: 'must not repeat an item' },
    validate: (wanted: boolean, items: unknown[]) =>
      !wanted || new Set(items.map(canonical)).size === items.length,
  });
}

function parseSchema(text: string): unknown {
  const { value, errors } = parseDocumentText(text);
  const [first] = errors;
  if (first) throw new Error(`${first.message} at line ${first.line}, column ${first.column}`);
  return value;
}

/** Compiles a schema written in JSON or YAML. Throws if it has a mistake, such as an unknown keyword. */
export function compileBodySchema(text: string): BodySchema {
  const document = parseSchema(text);
  if (!isMap(document)) throw new Error('it must be a map');
  const { $schema, ...schema } = document;
  const draft =
    $schema === undefined ? 'ajv/dist/2020' : DRAFTS.get(String($schema).replace(/^https?:\/\/|#$/g, ''));
  if (!draft) throw new Error('its $schema must be draft 2020-12, 2019-09, 07 or 06');
  if (schema.$async) throw new Error('$async is not supported');

  const ajv = new (require(draft) as typeof Ajv)(OPTIONS);
  addBoundedFormats(ajv);
  addLinearUniqueItems(ajv);
  ajv.addVocabulary(['example', ...new Set(JSON.stringify(schema).match(/(?<=")x-[\w-]+(?=":)/g))]);
  const validate = ajv.compile(schema as AnySchema);
  return {
    faultIn(value) {
      if (validate(value) === true) return undefined;
      const { instancePath = '', schemaPath = '#', message = 'is not valid' } = validate.errors?.at(-1) ?? {};
      return { place: instancePath.slice(0, MAX_PLACE_LENGTH), rule: schemaPath, message };
    },
  };
}
