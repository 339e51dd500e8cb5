import { quoted } from '../../common/values.js';
import type { Guards, Stage } from '../../core/snapshot.js';

/**
 * MCP demands a check of `Origin`, against DNS rebinding. In that attack the Host header is the attacker's too, so
 * only the resource's own origin passes. A route with `cors` has its list instead.
 */
export function withOriginCheck(guards: Guards, resource: string | undefined): Guards {
  if (guards.answersPreflights) return guards;
  const own = resource && new URL(resource).origin;
  const others = guards.beforeAuthentication;
  const beforeAuthentication: Stage = (context) => {
    const origin = context.request.headers.get('origin');
    if (origin === undefined || origin === own) return others?.(context);
    const reason = `the origin ${quoted(origin)} is not that of mcp.resource; list it in cors.origins`;
    context.explain?.({ stage: 'mcp', outcome: 'fail', text: reason });
    return { code: 'origin_not_allowed', reason };
  };
  return { ...guards, beforeAuthentication };
}
