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
