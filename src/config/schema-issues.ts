import type * as z from 'zod';
import { suggestion } from '../common/suggest.js';
import type { Path } from './findings.js';

/** One thing wrong with a value. Its message never repeats a value that could be a secret. */
export interface SchemaIssue {
  readonly path: Path;
  readonly message: string;
  /** The key is wrong, rather than its value. */
  readonly inKey?: boolean;
}

type Issue = z.core.$ZodIssue;

const TYPE_NAMES: Readonly<Record<string, string>> = {
  string: 'text',
  number: 'a number',
  int: 'a whole number',
  boolean: 'true or false',
  array: 'a list',
  object: 'a map',
  record: 'a map',
};

function kindOf(value: unknown): string {
  if (value === null) return 'nothing';
  if (typeof value === 'boolean') return String(value);
  return TYPE_NAMES[Array.isArray(value) ? 'array' : typeof value] ?? typeof value;
}

/** zod's issues do not name the valid keys, so they travel in the message. */
export const issueWording: z.core.$ZodErrorMap = (issue) => {
  if (issue.code === 'unrecognized_keys') return Object.keys((issue.inst as z.ZodObject).shape).join(' ');
  if (issue.code === 'too_small' && issue.origin !== 'number' && issue.minimum === 1)
    return 'must not be empty';
  if (issue.code === 'too_small' && issue.origin === 'number') {
    return `must be ${issue.inclusive ? 'at least' : 'more than'} ${issue.minimum}`;
  }
  if (issue.code === 'too_big' && issue.origin === 'number') return `must be at most ${issue.maximum}`;
  return undefined;
};

/** What a schema wanted, if the value is of another kind altogether. */
function expectations(issue: Issue): string[] {
  if (issue.path.length > 0) return [];
  if (issue.code === 'invalid_type') return [TYPE_NAMES[issue.expected] ?? issue.expected];
  if (issue.code === 'invalid_value') return issue.values.map(String);
  if (issue.code !== 'invalid_union') return [];
  const wanted = issue.errors.map((branch) => branch.flatMap(expectations));
  return wanted.every((each) => each.length > 0) ? wanted.flat() : [];
}

function mismatch(issue: Issue, value: unknown): string {
  const wanted = [...new Set(expectations({ ...issue, path: [] }))];
  if (value === undefined) return 'is required';
  const words = wanted.filter((each) => !Object.values(TYPE_NAMES).includes(each) && each !== 'false');
  if (typeof value === 'string' && words.length > 0)
    return `is not a valid choice${suggestion(value, wanted)}`;
  const hint = wanted.includes('text') && typeof value === 'number' ? '; put it in quotes' : '';
  return `must be ${wanted.join(' or ')}, not ${kindOf(value)}${hint}`;
}

function describe(issue: Issue, base: Path, valueAt: (path: Path) => unknown): SchemaIssue[] {
  const path = [...base, ...(issue.path as Path)];
  const value = valueAt(path);
  if (issue.code === 'unrecognized_keys') {
    const known = issue.message.split(' ').filter(Boolean);
    return issue.keys.map((key) => ({
      path: [...path, key],
      message: `is not a known key${suggestion(key, known)}`,
      inKey: true,
    }));
  }
  if (issue.code === 'invalid_key')
    return [{ path, message: issue.issues[0]?.message ?? issue.message, inKey: true }];
  if (expectations({ ...issue, path: [] }).length > 0) return [{ path, message: mismatch(issue, value) }];
  if (issue.code !== 'invalid_union') return [{ path, message: issue.message }];
  if (issue.errors.length === 0) {
    const choices = 'options' in issue && Array.isArray(issue.options) ? issue.options.map(String) : [];
    const problem = value === undefined ? 'is required' : 'is not a valid choice';
    return [{ path, message: problem + suggestion(String(value ?? ''), choices) }];
  }
  // Of the forms that the value could be meant as, the one with the fewest faults is the likeliest.
  return issue.errors
    .filter((branch) => branch.flatMap(expectations).length === 0)
    .map((branch) => describeIssues(branch, valueAt, path))
    .reduce((best, each) => (each.length < best.length ? each : best));
}

export function describeIssues(
  issues: readonly Issue[],
  valueAt: (path: Path) => unknown,
  base: Path = [],
): SchemaIssue[] {
  return issues.flatMap((issue) => describe(issue, base, valueAt));
}
