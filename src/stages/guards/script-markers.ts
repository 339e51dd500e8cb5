import { hasScriptMarker } from '../../common/script-markers.js';
import { quoted } from '../../common/values.js';
import type { Context } from '../../core/context.js';
import type { Denial } from '../../core/denial.js';
import { type Guard, passed } from './guard.js';

function markedPlace(context: Context): string | undefined {
  for (const [name, value] of context.queryText ? context.query : []) {
    if (hasScriptMarker(name)) return 'the name of a query parameter';
    if (hasScriptMarker(value)) return `the query parameter ${quoted(name, 40)}`;
  }
  for (const [name, value] of context.request.headers) {
    if (!name.startsWith(':') && hasScriptMarker(value)) return `the header ${quoted(name, 40)}`;
  }
  return undefined;
}

export function scriptMarkerGuard(mode: 'report' | 'deny'): Guard {
  return (context) => {
    const place = markedPlace(context);
    if (!place) return passed(context, 'suspicious', 'the query and headers contain no script markup');
    const denial: Denial = { code: 'suspicious_input', reason: `${place} contains script markup` };
    if (mode === 'deny') return denial;
    context.shadow ??= denial;
    context.explain?.({ stage: 'guard', outcome: 'shadow', name: 'suspicious', text: denial.reason });
    return undefined;
  };
}
