// Every repeat is bounded, so the search is linear.
const MARKER = new RegExp(
  [
    String.raw`<\/?(?:script|iframe|object|embed|svg)(?![\w@.-])`,
    // Not prose such as "JavaScript: a guide".
    String.raw`(?:java|vb)script:(?:\S|\s{1,16}[\w.]{1,64}[(=\x60])`,
    'data:text/html',
    String.raw`["'\s/]on(?:error|load|click|focus|blur|toggle|submit|input|(?:mouse|pointer|key|animation)[a-z]{2,9})\s{0,16}=`,
  ].join('|'),
  'i',
);

/** Markers are ASCII, so each byte can be decoded alone, and a broken escape hides nothing. */
function unescaped(text: string): string {
  return text.replace(/%[0-7][\da-f]/gi, decodeURIComponent);
}

export function hasScriptMarker(text: string): boolean {
  return MARKER.test(text) || (text.includes('%') && MARKER.test(unescaped(text)));
}
