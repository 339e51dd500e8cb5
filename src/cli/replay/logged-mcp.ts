import type { McpCalls, Route } from '../../core/snapshot.js';
import { readsOf } from '../../stages/policy/index.js';
import { pathText, touches } from '../../stages/policy/reads.js';
import { loggedRequestOf } from './logged-request.js';
import { withheld } from './unknown-outcome.js';

/** Takes the call from the log line. */
export function loggedCalls(real: McpCalls, route: Pick<Route, 'policy'>): McpCalls {
  const argumentsReadBy = ({ policy }: Pick<Route, 'policy'>) =>
    readsOf(policy).paths.filter((path) => touches([path], 'mcp', 'arguments'));
  const own = argumentsReadBy(route);
  const byEntry = new Map(real.entries.map((entry) => [entry.route.name, argumentsReadBy(entry.route)]));
  return {
    entries: real.entries,
    read(context) {
      const request = loggedRequestOf(context);
      const { mcp, replay } = request.line;
      // The real stage settles a request without a body, and aborts for any other.
      if (!replay.mcpArguments) return request.watching('mcp', () => real.read(context));
      const names = mcp?.name === undefined ? [] : [mcp.name];
      return { method: mcp?.method ?? '', kind: mcp?.kind, names, arguments: mcp?.arguments ?? {} };
    },
    choose(context, message) {
      const chosen = real.choose(context, message);
      if (typeof chosen === 'object' || !message.kind) return chosen;
      const request = loggedRequestOf(context);
      const known = request.line.replay.mcpArguments ?? [];
      const unknown = (byEntry.get(chosen ?? '') ?? own).find(
        ([, , name]) => name === undefined || !known.includes(name),
      );
      return unknown ? request.abort(withheld('a policy', pathText(unknown))) : chosen;
    },
  };
}
