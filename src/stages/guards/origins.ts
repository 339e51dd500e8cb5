import type { Context } from '../../core/context.js';

const PATTERN = /^[a-z][a-z\d+.-]*:\/\/(?:(?:\*\.)?[\w-]+(?:\.[\w-]+)*|\[[\da-f:.]+\])(?::\d{1,5}|:\*)?$/i;
const SUBDOMAINS = /^[\w-]+(?:\.[\w-]+)*$/;

export function originPatternFault(pattern: string): string | undefined {
  if (pattern === '*' || PATTERN.test(pattern)) return undefined;
  if (pattern === 'null') return 'must not be "null": any page can take on that origin';
  if (PATTERN.test(pattern.replace(/(?<![:/])\/.*/, ''))) return 'must have no path or trailing slash';
  return 'must be an origin such as https://app.example.com, https://*.example.com or http://localhost:*, in ASCII';
}

/** As a browser writes it: lower-case, without the scheme's own port. */
function normalized(origin: string): string {
  const lower = origin.toLowerCase();
  if (lower.startsWith('https:') && lower.endsWith(':443')) return lower.slice(0, -4);
  return lower.startsWith('http:') && lower.endsWith(':80') ? lower.slice(0, -3) : lower;
}

export type OriginTest = (origin: string) => boolean;

function textMatcher(all: readonly string[]): OriginTest {
  const exact = new Set(all.filter((pattern) => !pattern.includes('*')));
  const wildcards = all.filter((pattern) => pattern.includes('*')).map((pattern) => pattern.split('*'));
  return (origin) =>
    exact.has(origin) ||
    wildcards.some(
      ([scheme = '', domain = '']) =>
        origin.startsWith(scheme) &&
        origin.endsWith(domain) &&
        SUBDOMAINS.test(origin.slice(scheme.length, -domain.length)),
    );
}

/** Matches the origins that the patterns name. A lone `*` names none. */
export function originMatcher(patterns: readonly string[]): OriginTest {
  const all = patterns.filter((pattern) => pattern !== '*').map(normalized);
  const onOnePort = textMatcher(all.filter((pattern) => !pattern.endsWith(':*')));
  const onAnyPort = textMatcher(
    all.flatMap((pattern) => (pattern.endsWith(':*') ? pattern.slice(0, -2) : [])),
  );
  return (origin) => onOnePort(origin) || onAnyPort(origin.replace(/:\d{1,5}$/, ''));
}

/** Whether the page that made the request is on the host that it asks. */
export function isOwnOrigin(origin: string, { request, client }: Context): boolean {
  // No page can set this header. It holds where a proxy rewrote the host, or a referrer policy made the origin "null".
  if (request.headers.get('sec-fetch-site') === 'same-origin') return true;
  // TLS may have ended at a proxy that is not trusted to say so, but an http page is never an https site's own.
  if (origin === normalized(`https://${request.host}`)) return true;
  return client.scheme === 'http' && origin === normalized(`http://${request.host}`);
}
