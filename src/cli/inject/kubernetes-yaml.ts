// YAML as Kubernetes reads it, which is close to version 1.1: 0644 is octal, and `yes` is true.
import { parseDocument, type ScalarTag, stringify } from 'yaml';
import { messageOf, UsageError } from '../../common/errors.js';
import { checkRoomForTree } from '../../config/memory.js';

const MAX_ALIASES = 10_000;

const plain = (type: string, test: RegExp, resolve: (text: string) => unknown): ScalarTag => ({
  tag: `tag:yaml.org,2002:${type}`,
  default: true,
  test,
  resolve,
});

const OLDER_SPELLINGS = [
  plain('int', /^0[0-7]+$/, (text) => Number.parseInt(text, 8)),
  plain('bool', /^(?:[Yy]es|YES|[Oo]n|ON)$/, () => true),
  plain('bool', /^(?:[Nn]o|NO|[Oo]ff|OFF)$/, () => false),
];

/** Where a piece of text starts, for messages. */
export interface Origin {
  readonly file: string;
  readonly line: number;
}

export function readYaml(text: string, { file, line }: Origin): unknown {
  try {
    checkRoomForTree(text, 'pass only the workloads');
  } catch (cause) {
    throw new UsageError(`${file}:${line}: ${messageOf(cause)}`);
  }
  const document = parseDocument(text, {
    customTags: (tags) => [...OLDER_SPELLINGS, ...tags],
    merge: true,
    // Pretty errors would quote the line, which may hold a secret.
    prettyErrors: false,
    logLevel: 'silent',
  });
  const [error] = document.errors;
  if (error) {
    const linesBefore = text.slice(0, error.pos[0]).split('\n').length - 1;
    const hint = text.includes('{{')
      ? '; if this is a Helm template, pass the output of `helm template`'
      : '';
    throw new UsageError(`${file}:${line + linesBefore}: ${error.message}${hint}`);
  }
  try {
    // Through JSON, so that aliases become separate values and a circular one is refused.
    return JSON.parse(JSON.stringify(document.toJS({ maxAliasCount: MAX_ALIASES })));
  } catch (cause) {
    throw new UsageError(`${file}:${line}: ${messageOf(cause).split('\n')[0]}`);
  }
}

export function writeYaml(value: unknown): string {
  return stringify(value, { compat: 'yaml-1.1', lineWidth: 0, aliasDuplicateObjects: false });
}
