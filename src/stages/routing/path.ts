import { formatSize } from '../../common/quantities.js';
import type { Denial } from '../../core/denial.js';
import { decodeEveryWay, isDisguised } from './escapes.js';
import type { PathRules } from './schema.js';

/** Envoy's 60 KiB of headers, tripled by escaping. */
const MAX_PATH_BYTES = 192 * 1024;

/** Anything but single slashes between segments that every server reads alike. */
const NEEDS_CARE = /[^!"$&-:<-[\]-~]|\/[/.]/;
/** Some servers drop `;params`, or trailing spaces, before they resolve dots. */
const DOT_SEGMENT = /(?:^|[/\\])\.\.?\s*(?:[;/\\]|$)/;
const ESCAPED_BACKSLASH = /%5c/i;

type Reading = readonly string[];

export interface SplitPath {
  /** Decoded, without `;params` or empty segments. */
  readonly segments: Reading;
  /** How other upstreams would split and decode it. */
  readonly otherReadings: readonly Reading[];
  /** The reading of an upstream that takes a backslash for a slash, if the path has one. */
  readonly splitAtBackslashes?: Reading | undefined;
  /** For each of `segments`, whether upstreams differ on its text: it has `;params` or a broken escape. */
  readonly uncertain: readonly boolean[];
  /** Whether the last colon of the last segment was written as `%3A`. */
  readonly escapedColon?: boolean | undefined;
}

const NONE: readonly never[] = [];

export function ambiguous(what: string): Denial {
  return {
    code: 'ambiguous_path',
    reason: `the path contains ${what}, which an upstream could read as another route`,
  };
}

/** `texts` are the ways to decode the segment. */
function faultIn(written: string, texts: readonly string[], rules: PathRules): string | undefined {
  const holds = (character: string): boolean => texts.some((text) => text.includes(character));
  if (/[^!-~\u0080-\uffff]/.test(written)) return 'a space or a control character';
  if (written.includes('#')) return 'a fragment';
  if (written.includes('\\')) return 'a backslash';
  if (holds('\0')) return 'a NUL';
  if (isDisguised(written)) return 'an overlong or %u escape';
  if (rules.oddCharacters === 'reject') {
    if (texts.length > 1) return 'a broken escape (see paths.oddCharacters)';
    if (holds('\\')) return 'an encoded backslash (see paths.oddCharacters)';
  }
  if (holds('/') && rules.encodedSlashes === 'reject') return 'an encoded slash (see paths.encodedSlashes)';
  return texts.some((text) => DOT_SEGMENT.test(text)) ? 'a dot segment' : undefined;
}

/** One reading for each way to decode, given each segment's texts. */
function byDecoding(texts: readonly (readonly string[])[]): Reading[] {
  const ways = texts.find((each) => each.length > 1) ?? [''];
  return ways.map((_, way) => texts.map((each) => each[way] ?? each[0] ?? ''));
}

function splitCarefully(written: Reading, slashMatters: boolean, rules: PathRules): SplitPath | Denial {
  const texts = written.map(decodeEveryWay);
  for (const [index, segment] of written.entries()) {
    const fault = faultIn(segment, texts[index] as string[], rules);
    if (fault) return ambiguous(fault);
  }
  const whole = byDecoding(texts);
  const split = written.some((segment) => ESCAPED_BACKSLASH.test(segment))
    ? byDecoding(written.flatMap((segment) => segment.split(ESCAPED_BACKSLASH)).map(decodeEveryWay))
    : [];
  const hasParams = written.some((segment) => segment.includes(';'));
  // Servers also differ on which of the two they deal with first.
  if (hasParams && whole.length + split.length > 1) return ambiguous('both ";" and an odd character');

  const bare = written.map((segment) => segment.replace(/;.*/s, ''));
  const readings = [...(hasParams ? [bare.map(decodeURIComponent)] : []), ...whole, ...split].flatMap(
    (reading) => (reading.includes('') ? [reading.filter(Boolean), reading] : [reading]),
  );
  if (slashMatters) readings.push(...readings.map((reading) => [...reading, '']));
  const last = bare.findLast(Boolean) ?? '';
  return {
    segments: readings[0] as Reading,
    otherReadings: readings.slice(1),
    splitAtBackslashes: split[0]?.filter(Boolean),
    uncertain: written
      .map((segment, index) => segment !== bare[index] || texts[index]?.length !== 1)
      .filter((_, index) => bare[index]),
    escapedColon: /%3a/i.test(last.slice(last.lastIndexOf(':') + 1)),
  };
}

/** Splits a path (without its query), and only then decodes each segment, once. */
export function splitPath(path: string, rules: PathRules): SplitPath | Denial {
  if (!path.startsWith('/')) return { code: 'invalid_request', reason: 'the path does not begin with "/"' };
  if (path.length > MAX_PATH_BYTES) {
    return { code: 'invalid_request', reason: `the path is longer than ${formatSize(MAX_PATH_BYTES)}` };
  }
  const written = path.slice(1).split('/');
  if (path.endsWith('/')) written.pop();
  const slashMatters = rules.trailingSlash === 'either' && path.endsWith('/') && written.length > 0;
  return slashMatters || NEEDS_CARE.test(path)
    ? splitCarefully(written, slashMatters, rules)
    : { segments: written, otherReadings: NONE, uncertain: NONE };
}
