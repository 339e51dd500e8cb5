import { quoted } from '../common/values.js';
import type { Context } from '../core/context.js';
import type { Denial } from '../core/denial.js';
import { type Guard, passed } from './guard.js';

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

function hasMarker(text: string): boolean {
  return MARKER.test(text) || (text.includes('%') && MARKER.test(unescaped(text)));
}

function markedPlace(context: Context): string | undefined {
  for (const [name, value] of context.queryText ? context.query : []) {
    if (hasMarker(name)) return 'the name of a query parameter';
    if (hasMarker(value)) return `the query parameter ${quoted(name, 40)}`;
  }
  for (const [name, value] of context.request.headers) {
    if (!name.startsWith(':') && hasMarker(value)) return `the header ${quoted(name, 40)}`;
  }
  return undefined;
}

export function scriptMarkerGuard(mode: 'report' | 'deny'): Guard {
  return (context) => {
    const place = markedPlace(context);
    if (!place) return passed(context, 'suspicious', 'no script marker is in the query or headers');
    const denial: Denial = { code: 'suspicious_input', reason: `${place} holds a script marker` };
    if (mode === 'deny') return denial;
    context.shadow ??= denial;
    context.explain?.({ stage: 'guard', outcome: 'shadow', name: 'suspicious', text: denial.reason });
    return undefined;
  };
}
