// Literals that a value of the right type still never equals, because postern spells that value in one way.
import { normalizeAddress, parseNetwork } from '../../../common/addresses.js';
import { nearestName } from '../../../common/suggest.js';
import { quoted } from '../../../common/values.js';
import { normalizeHost } from '../../../core/request.js';

/** How much of the value the literal is compared with. */
export type Extent = 'whole' | 'start' | 'part';

export interface Impossibility {
  readonly why: string;
  /** The literal that would work. An expression that has it too is right as it stands. */
  readonly meant?: string;
}

export type Impossible = (literal: string, extent: Extent) => Impossibility | undefined;

function respelt(literal: string, meant: string, fact: string): Impossibility | undefined {
  return meant === literal ? undefined : { why: `${fact}; write ${quoted(meant)}`, meant };
}

export const impossibleMethod: Impossible = (literal, extent) =>
  extent === 'whole' && /[*|, ]/.test(literal)
    ? { why: "request.method is one method; write request.method in ['GET', 'HEAD']" }
    : respelt(literal, literal.toUpperCase(), 'request.method is upper-case');

export const impossibleHost: Impossible = (literal, extent) => {
  const meant =
    extent === 'whole' ? normalizeHost(literal.replace(/^https?:\/\//, '')) : literal.toLowerCase();
  if (/^\*\.|\.\*$/.test(meant))
    return { why: '* is not a wildcard in a string; use endsWith() or startsWith() without it' };
  return respelt(literal, meant, 'request.host is lower-case, with no scheme, port or final dot');
};

export const impossibleHeader: Impossible = (literal, extent) =>
  extent === 'whole' && literal === 'host'
    ? { why: 'Envoy sends no header named host; use request.host' }
    : undefined;

export const impossibleScope: Impossible = (literal, extent) =>
  extent === 'whole' && /\S \S/.test(literal)
    ? { why: 'a scope contains no space; test each scope, or use sets.contains(identity.scopes, […])' }
    : undefined;

export const impossiblePath: Impossible = (literal, extent) => {
  if (literal.includes('?')) return { why: 'request.path does not contain the query; use request.query' };
  if (extent === 'part' || literal === '*') return undefined;
  if (/\*$|\{[\w*]+\}/.test(literal))
    return {
      why: '* and {…} are not wildcards in a string; use a route, or request.path.startsWith() without them',
    };
  return respelt(literal, literal.replace(/^\/?/, '/'), 'request.path begins with a slash');
};

export const impossibleIp: Impossible = (literal, extent) => {
  if (literal.endsWith('*') || (literal.includes('/') && parseNetwork(literal)))
    return { why: "request.ip is one address; use `networks`, or cidr('10.0.0.0/8').containsIP(request.ip)" };
  const meant = extent === 'whole' ? normalizeAddress(literal) : undefined;
  return respelt(literal, meant ?? literal, 'request.ip is in its shortest form');
};

export const impossiblePeer: Impossible = (literal, extent) => {
  if (extent === 'part') return undefined;
  if (/^(spiffe:\/|cluster\.local)\/.*\*/.test(literal))
    return { why: '* is not a wildcard in a string; use `peers`' };
  if (!/^cluster\.local\/|^[^/:=]+\/ns\/[^/]+\/sa\//.test(literal)) return undefined;
  return respelt(literal, `spiffe://${literal}`, "a peer's name begins with spiffe://");
};

/** Only a near miss counts: a file that several environments share may name what this one lacks. */
export function impossibleAuthenticator(names: readonly string[]): Impossible {
  return (literal, extent) => {
    const nearest = extent === 'whole' && !names.includes(literal) ? nearestName(literal, names) : undefined;
    // `users2` or `users-eu` is another authenticator, and any two short names are near each other.
    if (!nearest || literal.length < 4 || literal.startsWith(nearest) || /\d/.test(literal)) return undefined;
    return respelt(literal, nearest, `no authenticator is named ${quoted(literal)}`);
  };
}

/** For the results of functions. */
export const IMPOSSIBLE_RESULTS: Readonly<Record<string, Impossible>> = {
  lowerAscii: (literal) =>
    /[A-Z]/.test(literal)
      ? { why: 'lowerAscii() gives no capitals; write the text in lower case' }
      : undefined,
  upperAscii: (literal) =>
    /[a-z]/.test(literal)
      ? { why: 'upperAscii() gives only capitals; write the text in upper case' }
      : undefined,
  getMonth: (literal) =>
    literal === '12' ? { why: 'getMonth() gives 0 for January and 11 for December' } : undefined,
  getDayOfWeek: (literal) =>
    literal === '7' ? { why: 'getDayOfWeek() gives 0 for Sunday', meant: '0' } : undefined,
};
