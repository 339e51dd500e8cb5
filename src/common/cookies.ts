// Envoy joins repeated HTTP/1 Cookie lines with a comma, so a comma before `name=` starts a cookie too.
const SEPARATOR = /;|,(?= ?[!#$%&'*+.^_`|~\w-]{1,256}=)/;

function nameOf(pair: string): string {
  const equals = pair.indexOf('=');
  return equals < 0 ? '' : pair.slice(0, equals).trim();
}

export function cookieNames(header: string): string[] {
  return header.split(SEPARATOR).map(nameOf);
}

/** Every value that a Cookie header gives for `name`, without surrounding quotes. */
export function cookieValues(header: string, name: string): string[] {
  if (!header.includes(name)) return [];
  return header
    .split(SEPARATOR)
    .filter((pair) => nameOf(pair) === name)
    .map((pair) => pair.slice(pair.indexOf('=') + 1).trim())
    .map((value) =>
      value.length > 1 && value[0] === '"' && value.endsWith('"') ? value.slice(1, -1) : value,
    );
}

/** Whether it had bytes that are not UTF-8. They are lost in decoding, and Envoy takes only UTF-8 back. */
export function hasLostBytes(text: string): boolean {
  return text.includes('\ufffd');
}

/** The header less the cookies in `names`. If it had any, those that lost bytes go too; the others keep their text. */
export function withoutCookies(header: string, names: Pick<ReadonlySet<string>, 'has'>): string {
  const kept: string[] = [];
  let position = 0;
  let afterRemoval = false;
  let hasRemoved = false;
  for (const pair of header.split(SEPARATOR)) {
    const separator = afterRemoval ? ';' : (header[position - 1] ?? '');
    position += pair.length + 1;
    const isNamed = names.has(nameOf(pair));
    hasRemoved ||= isNamed;
    afterRemoval = isNamed || hasLostBytes(pair);
    if (!afterRemoval) kept.push(kept.length === 0 ? pair : separator + pair);
  }
  return hasRemoved ? kept.join('').trim() : header;
}
