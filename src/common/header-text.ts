/** Of the headers that tell the upstream who called. Neither a client nor a plugin may set one. */
export const RESERVED_PREFIX = 'x-postern-';

const TOKEN = /^[!#$%&'*+.^_`|~0-9A-Za-z-]+$/;
const CONTROL_OR_OUTER_SPACE = /[^ -~\u0080-\uffff]|^ | $/;
// Outer spaces too, since HTTP would trim " admin" to "admin".
const UNSAFE_IN_VALUE = /[^ -$&-~]+|^ | $/g;

export function isHeaderName(name: string): boolean {
  return TOKEN.test(name);
}

export function isHeaderValue(value: string): boolean {
  return !CONTROL_OR_OUTER_SPACE.test(value);
}

/** Percent-encodes, as UTF-8, `%` and whatever a header could not carry unchanged. */
export function encodeHeaderValue(text: string): string {
  return text.replace(UNSAFE_IN_VALUE, (unsafe) => encodeURIComponent(unsafe.toWellFormed()));
}

export function encodeHeaderList(items: readonly string[]): string {
  return items.map((item) => encodeHeaderValue(item).replaceAll(',', '%2C')).join(',');
}

/** CGI-style servers read `x_user` as `x-user`. */
export function withHyphens(name: string): string {
  return name.includes('_') ? name.replaceAll('_', '-') : name;
}

/** By name, with the values of a repeated header joined. */
export function joinHeaders(
  headers: readonly { readonly name: string; readonly value: string }[],
): Map<string, string> {
  const joined = new Map<string, string>();
  for (const { name, value } of headers)
    joined.set(name, joined.has(name) ? `${joined.get(name)}, ${value}` : value);
  return joined;
}

/** A name of n parts has 2^(n-1) spellings. */
const MAX_PARTS_SPELLED_OUT = 4;

/** The names that a CGI-style server reads as this one. Of a long name, only the two that do not mix `-` and `_`. */
export function spellingsOf(name: string): string[] {
  const parts = name.split(/[-_]/);
  if (parts.length > MAX_PARTS_SPELLED_OUT) return [parts.join('-'), parts.join('_')];
  return parts
    .slice(1)
    .reduce(
      (starts, part) => starts.flatMap((start) => [`${start}-${part}`, `${start}_${part}`]),
      parts.slice(0, 1),
    );
}
