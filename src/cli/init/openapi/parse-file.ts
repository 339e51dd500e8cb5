import { basename } from 'node:path';
import { keysKept, keysWritten } from '../../../common/json-keys.js';
import { readTextFile } from '../../../common/text-file.js';
import { quoted } from '../../../common/values.js';
import { decodeYaml, readLenientYaml, YAML_1_2 } from '../../lenient-yaml/index.js';

/** Keys are counted by recursion. */
const MAX_JSON_DEPTH = 1000;

function parseJson(text: string): unknown {
  try {
    return JSON.parse(text);
  } catch {
    return undefined;
  }
}

/** Reads JSON or YAML as other tools do, with a warning where a repeated key hides an earlier one. */
export function parseFile(path: string, warn: (warning: string) => void): unknown {
  const text = readTextFile(path, undefined, decodeYaml);
  // Many times quicker than the YAML parser, which is left to say where an error is.
  const json = parseJson(text);
  if (json === undefined) {
    return readLenientYaml(text, {
      file: path,
      dialect: YAML_1_2,
      ifTooLarge: 'write it as JSON',
      onRepeatedKey: (key, line) =>
        warn(`${basename(path)}:${line}: ${quoted(key)} is repeated; the last one counts`),
    });
  }
  const keys = keysWritten(text, MAX_JSON_DEPTH);
  if (keys !== undefined && keys !== keysKept(json))
    warn(`${basename(path)}: a key is repeated; the last one counts`);
  return json;
}
