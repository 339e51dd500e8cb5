// Finds the entry of `tools`, `prompts` or `resources` that decides a message.
import { invalidBody } from '../../core/body.js';
import type { Context } from '../../core/context.js';
import type { Denial } from '../../core/denial.js';
import { type McpKind, type McpMessage, mcpEntryName } from '../../core/mcp.js';
import type { McpCalls, Route } from '../../core/snapshot.js';
import { imitatedStep } from './look-alikes.js';
import { readMessage } from './message.js';
import { NameTable } from './name-table.js';

type Paths = readonly (readonly string[])[];

export interface Entry {
  readonly kind: McpKind;
  readonly key: string;
  /** The route, with the entry's policies and limits added. */
  readonly route: Route;
  /** What its policies read under `mcp`. */
  readonly reads: Paths;
  readonly logArguments: readonly string[] | undefined;
}

export interface CallSettings {
  readonly routeName: string;
  /** What the route's own policies read under `mcp`. */
  readonly reads: Paths;
  /** The kinds that have a section. Any of the others may be used. */
  readonly kinds: readonly McpKind[];
  readonly entries: readonly Entry[];
  readonly requireLength: boolean;
}

const SEVERAL: Denial = {
  code: 'forbidden',
  reason:
    'the subscription is for resources with different rules; the client must subscribe to them separately',
};

function refuse(context: Context, denial: Denial): Denial {
  context.explain?.({ stage: 'mcp', outcome: 'fail', text: denial.reason });
  return denial;
}

function readFault({ names, arguments: given }: McpMessage, reads: Paths): Denial | undefined {
  for (const [field, ...path] of reads) {
    if (names.length > 1 && (field === undefined || field === 'name')) return SEVERAL;
    const imitated = field === 'arguments' && imitatedStep(given, path);
    if (imitated) return invalidBody(`has an argument that looks like "${imitated}"`);
  }
  return undefined;
}

function explainChoice(context: Context, { method, kind, names, key, shownArguments }: McpMessage): void {
  const call = [method, ...names].join(' ');
  const rules = key === undefined ? "the route's rules" : `the rules of the route and of ${kind} "${key}"`;
  context.explain?.({
    stage: 'mcp',
    outcome: 'pass',
    text: `${call || 'a request without a call'} gets ${rules}`,
    values: shownArguments && { arguments: shownArguments },
  });
}

export function mcpCalls({ routeName, reads, kinds, entries, requireLength }: CallSettings): McpCalls {
  const keysOf = (kind: McpKind): string[] =>
    entries.flatMap((entry) => (entry.kind === kind ? entry.key : []));
  const tables = new Map(kinds.map((kind) => [kind, new NameTable(kind, keysOf(kind))]));
  const byName = new Map(entries.map((entry) => [entry.route.name, entry]));

  const entryFor = ({ kind, names }: McpMessage): Entry | Denial | undefined => {
    const table = kind && tables.get(kind);
    if (!table) return undefined;
    const keys = names.map((name) => table.keyFor(name));
    const denial = keys.find((key) => typeof key !== 'string');
    if (denial) return denial;
    return new Set(keys).size > 1
      ? SEVERAL
      : byName.get(mcpEntryName(routeName, { kind, key: String(keys[0]) }));
  };

  return {
    entries: entries.map(({ kind, key, route }) => ({ kind, key, route })),
    read(context) {
      const message = readMessage(context.request, requireLength);
      return 'code' in message ? refuse(context, message) : message;
    },
    choose(context, message) {
      context.mcp = message;
      const entry = entryFor(message);
      if (entry && 'code' in entry) return refuse(context, entry);
      if (entry) {
        const given = message.arguments;
        const shown = entry.logArguments?.map((name) => [
          name,
          Object.hasOwn(given, name) ? given[name] : undefined,
        ]);
        context.mcp = { ...message, key: entry.key, shownArguments: shown && Object.fromEntries(shown) };
      }
      const fault = readFault(message, entry?.reads ?? reads);
      if (fault) return refuse(context, fault);
      if (context.explain) explainChoice(context, context.mcp);
      return entry?.route.name;
    },
  };
}
