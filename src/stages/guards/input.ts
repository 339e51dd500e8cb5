import { messageOf } from '../../common/errors.js';
import type { Build } from '../../config/build.js';
import type { Setting } from '../../config/setting.js';
import { contentTypeGuard, sizeGuard } from './body.js';
import type { Guard } from './guard.js';
import { schemaGuard } from './json-body.js';
import { compileBodySchema } from './json-schema.js';
import { inputSchema } from './schema.js';
import { scriptMarkerGuard } from './script-markers.js';

export type InputGuards = Partial<
  Record<'size' | 'contentTypes' | 'suspicious' | 'schema', Guard | undefined>
>;

function compileSchemaGuard(setting: Setting, file: string, build: Build): Guard | undefined {
  const text = setting.readFile(file);
  if (text === undefined) return undefined;
  try {
    return schemaGuard(build.keep(['body schema', text], () => compileBodySchema(text)));
  } catch (error) {
    return setting.mistake(`${file} is not a usable JSON Schema: ${messageOf(error)}`);
  }
}

export function compileInput(setting: Setting, build: Build): InputGuards {
  const options = setting.present && setting.value !== false && setting.parse(inputSchema);
  if (!options) return {};
  const { maxBody, contentTypes, suspicious, schema, requireLength = Boolean(schema) } = options;
  const maxBytes = typeof maxBody === 'number' ? maxBody : Infinity;
  return {
    size: maxBytes < Infinity || requireLength ? sizeGuard(maxBytes, requireLength) : undefined,
    contentTypes: contentTypes ? contentTypeGuard(contentTypes) : undefined,
    suspicious: suspicious && suspicious !== 'off' ? scriptMarkerGuard(suspicious) : undefined,
    schema: schema ? compileSchemaGuard(setting.at('schema'), schema, build) : undefined,
  };
}
