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

/** Matches peer names literally, except that `*` stands for any text inside one `/`-separated segment. */
export function peerMatcher(patterns: readonly string[]): (peer: string | undefined) => boolean {
  const exact = new Set(patterns.filter((pattern) => !pattern.includes('*')));
  const wildcards = patterns
    .filter((pattern) => pattern.includes('*'))
    .map((pattern) => pattern.split('/').map((segment) => segment.split('*')));
  return (peer) => {
    if (!peer) return false;
    if (exact.has(peer)) return true;
    if (wildcards.length === 0) return false;
    const segments = peer.split('/');
    return wildcards.some(
      (pattern) =>
        pattern.length === segments.length &&
        pattern.every((pieces, index) => fitsPieces(segments[index] ?? '', pieces)),
    );
  };
}
