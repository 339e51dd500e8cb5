const SPIFFE = 'spiffe://';
const ISTIO_FORM = `${SPIFFE}TRUST_DOMAIN/ns/NAMESPACE/sa/ACCOUNT`;

/** Whether `text` is `pieces` in order, with anything between them. */
function fitsPieces(text: string, pieces: readonly string[]): boolean {
  const [first = '', ...rest] = pieces;
  const last = rest.pop();
  if (last === undefined) return text === first;
  if (text === '' || !text.startsWith(first)) return false;
  let position = first.length;
  for (const piece of rest) {
    const found = text.indexOf(piece, position);
    if (found < 0) return false;
    position = found + piece.length;
  }
  return text.length - last.length >= position && text.endsWith(last);
}

/** `**`, or the text around each `*`. */
type Segment = '**' | readonly string[];

function fitsSegments(segments: readonly string[], pattern: readonly Segment[]): boolean {
  // How many segments the pattern can have matched so far, in rising order.
  let counts = [0];
  for (const part of pattern) {
    const [fewest = segments.length] = counts;
    counts =
      part === '**'
        ? segments.slice(fewest).map((_, index) => fewest + index + 1)
        : counts
            .filter((at) => at < segments.length && fitsPieces(segments[at] ?? '', part))
            .map((at) => at + 1);
  }
  return counts.includes(segments.length);
}

/** Istio leaves out `spiffe://`. A DNS name has no slash, a URI has a scheme, and a subject has `=`. */
function lacksScheme(pattern: string): boolean {
  return /^[^/:=]+\/(?!\/)/.test(pattern);
}

function isIstioPrincipal(pattern: string): boolean {
  return lacksScheme(pattern) && /^[^/]+\/(ns|\*)(\/[^/]+){3}|(^|\/)\*\*(\/|$)/.test(pattern);
}

/**
 * Matches peer names literally, except that `*` stands for any text inside one `/`-separated segment, and a
 * segment `**` for one or more segments. A SPIFFE id may be written as Istio writes it, without its scheme.
 */
export function peerMatcher(written: readonly string[]): (peer: string | undefined) => boolean {
  const patterns = [...written, ...written.filter(isIstioPrincipal).map((pattern) => SPIFFE + pattern)];
  const exact = new Set(patterns.filter((pattern) => !pattern.includes('*')));
  const wildcards = patterns
    .filter((pattern) => pattern.includes('*'))
    .map((pattern) => pattern.split('/').map((part): Segment => (part === '**' ? part : part.split('*'))));
  return (peer) => {
    if (!peer) return false;
    if (exact.has(peer)) return true;
    if (wildcards.length === 0) return false;
    const segments = peer.split('/');
    return wildcards.some((pattern) => fitsSegments(segments, pattern));
  };
}

/** Whether a workload of Istio's would fit the pattern there, where a `*` at either end crosses segments. */
export function fitsAsInIstio(pattern: string, peer: string): boolean {
  if (!/^spiffe:\/\/[^/]+\/ns\/[^/]+\/sa\/[^/]+$/.test(peer)) return false;
  if (pattern.startsWith('*')) return peer.endsWith(pattern.slice(1));
  return pattern.endsWith('*') && peer.startsWith(pattern.slice(0, -1));
}

/** Other meshes have shorter ids, so only a pattern that is plainly meant for Istio's counts as too short. */
function isTooShort(pattern: string): boolean {
  const [domain, ...path] = pattern.replace(SPIFFE, '').split('/');
  if (domain === '**' || path.includes('**') || path.length >= 4) return false;
  if (path.length === 0 || lacksScheme(pattern)) return true;
  if (domain === 'cluster.local') return path[0] === 'ns' || path[0] === '*';
  return path[0] === 'ns' && pattern.endsWith('*');
}

/** Why a pattern cannot match the peers that its author had in mind, with the fix. */
export function peerPatternFault(pattern: string): string | undefined {
  if (pattern === '*')
    return '"*" matches no SPIFFE id, as * stays inside one segment; write "**" for any peer';
  if (pattern.startsWith('system:serviceaccount:')) return `a service account is written as ${ISTIO_FORM}`;
  if (/^\/\w+=|^\w+=.*[^\\], \w+=/.test(pattern))
    return 'Envoy writes a subject as CN=web,O=Shop, with no slash or space between its parts';
  if (!/^\W?spiffe:/i.test(pattern) && !lacksScheme(pattern)) return undefined;
  if (/[\s,^$()|[\]{}?\\]|[/-]\.[*+]/.test(pattern))
    return 'a pattern is one name, in which only * and ** are special; write several as a list';
  if (pattern.endsWith('/') || !(pattern.startsWith(SPIFFE) || lacksScheme(pattern)))
    return `a SPIFFE id is written as ${ISTIO_FORM}`;
  if (isTooShort(pattern)) {
    const spanning = pattern.replace(/^\*\//, '**/').replace(/\/\*$/, '/**');
    const fix = spanning === pattern ? 'write it in full, or end it with /**' : `write "${spanning}"`;
    return `"${pattern}" is too short to match ${ISTIO_FORM}; ${fix}`;
  }
  return lacksScheme(pattern) && !isIstioPrincipal(pattern) ? `write "${SPIFFE}${pattern}"` : undefined;
}
