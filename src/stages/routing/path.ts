import { formatSize } from '../../common/quantities.js';
import type { Denial } from '../../core/denial.js';
import type { PathRules } from './schema.js';

/** Envoy's 60 KiB of headers, tripled by escaping. */
const MAX_PATH_BYTES = 192 * 1024;

/** Anything but single slashes between segments that every server reads alike. */
const NEEDS_CARE = /[^!"$&-:<-[\]-~]|\/[/.]/;
/** Some servers drop `;params`, or trailing spaces, before they resolve dots. */
const DOT_SEGMENT = /(?:^|\/)\.\.?\s*(?:[;/]|$)/;

export interface SplitPath {
  /** Decoded, without `;params` or empty segments. */
  readonly segments: readonly string[];
  /** How upstreams that keep `;params` or empty segments would split it. */
  readonly otherReadings: readonly (readonly string[])[];
  /** For each of `segments`, whether it had `;params`. */
  readonly hadParams: readonly boolean[];
}

const NONE: readonly never[] = [];

function ambiguous(what: string): Denial {
  return {
    code: 'ambiguous_path',
    reason: `the path holds ${what}, which an upstream could read as another route`,
  };
}

function faultIn(written: string, keepEncodedSlashes: boolean): string | undefined {
  let text: string;
  try {
    text = decodeURIComponent(written);
  } catch {
    return 'a broken escape';
  }
  if (/[^!-~\u0080-\uffff]/.test(written)) return 'a space or a control character';
  if (written.includes('#')) return 'a fragment';
  if (text.includes('\\')) return 'a backslash';
  if (text.includes('\0')) return 'a NUL';
  if (text.includes('/') && !keepEncodedSlashes) return 'an encoded slash (see paths.encodedSlashes)';
  return DOT_SEGMENT.test(text) ? 'a dot segment' : undefined;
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
  if (!slashMatters && !NEEDS_CARE.test(path))
    return { segments: written, otherReadings: NONE, hadParams: NONE };

  for (const segment of written) {
    const fault = faultIn(segment, rules.encodedSlashes === 'keep');
    if (fault) return ambiguous(fault);
  }
  const whole = written.map(decodeURIComponent);
  const bare = written.map((segment) => decodeURIComponent(segment.replace(/;.*/s, '')));
  const readings = (path.includes(';') ? [bare, whole] : [bare]).flatMap((reading) =>
    reading.includes('') ? [reading.filter(Boolean), reading] : [reading],
  );
  if (slashMatters) readings.push(...readings.map((reading) => [...reading, '']));
  return {
    segments: readings[0] as string[],
    otherReadings: readings.slice(1),
    hadParams: written.filter((_, index) => bare[index]).map((segment) => segment.includes(';')),
  };
}
