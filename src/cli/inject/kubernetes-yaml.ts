import { stringify } from 'yaml';
import { UsageError } from '../../common/errors.js';
import { KUBERNETES, type Reading, readLenientYaml } from '../lenient-yaml/index.js';

/** Where a piece of text starts, for messages. */
export interface Origin {
  readonly file: string;
  readonly line: number;
}

export function readYaml(text: string, origin: Origin, onRepeatedKey?: Reading['onRepeatedKey']): unknown {
  const ifTooLarge = 'pass only the workloads';
  try {
    return readLenientYaml(text, { ...origin, dialect: KUBERNETES, ifTooLarge, onRepeatedKey });
  } catch (cause) {
    if (!(cause instanceof UsageError) || !text.includes('{{')) throw cause;
    const hint = 'if this is a Helm template, pass the output of `helm template`';
    throw new UsageError(`${cause.message}; ${hint}`, { cause });
  }
}

/** Quotes whatever YAML 1.1 would not take for text. */
export function writeYaml(value: unknown): string {
  return stringify(value, { compat: 'yaml-1.1', lineWidth: 0, aliasDuplicateObjects: false });
}
