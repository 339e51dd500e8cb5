import { isDeepStrictEqual } from 'node:util';
import type { Masking } from '../../common/masking.js';
import { SECRET_VALUE } from '../../common/secret-shapes.js';
import { shortened } from '../../common/values.js';
import type { McpKind, McpSummary } from '../../core/mcp.js';

/** A caller chooses these texts, and a log line or an event must stay small. */
const MAX_NAME_LENGTH = 512;
const MAX_ARGUMENT_LENGTH = 128;

/** An MCP call as the log, spans and events show it. */
export interface McpFields {
  readonly method: string;
  readonly kind?: McpKind | undefined;
  readonly name?: string | undefined;
  readonly arguments?: Readonly<Record<string, unknown>> | undefined;
}

function shownText(text: string, masking: Masking): string {
  // Masked past the cut, so that the cut cannot leave half an address unrecognized.
  return shortened(masking.text(text.slice(0, 2 * MAX_NAME_LENGTH)), MAX_NAME_LENGTH);
}

function shownArgument(name: string, value: unknown, masking: Masking): unknown {
  const json = JSON.stringify(value) ?? '';
  if (json.length > MAX_ARGUMENT_LENGTH) return '(too long)';
  return SECRET_VALUE.test(json) ? '(hidden)' : masking.field(name, value);
}

/** Undefined if the request had no call. */
export function mcpFields(call: McpSummary | undefined, masking: Masking): McpFields | undefined {
  if (!call?.method) return undefined;
  const { method, kind, names, shownArguments } = call;
  // As in a path, the query and the user of a URI can hold a credential.
  const name = names.map((each) => each.replace(/(?<=\/\/)[^/]*@|(?<=\?).*/gs, '***')).join(' ');
  const shown = Object.entries(shownArguments ?? {}).map(([key, value]) => [
    key,
    shownArgument(key, value, masking),
  ]);
  return {
    method: shownText(method, masking),
    kind,
    name: kind && shownText(name, masking),
    arguments: shownArguments && Object.fromEntries(shown),
  };
}

/** The arguments that `mcpFields` shows unchanged, or shows to be absent. Undefined if it changes the method or name. */
export function exactArguments(call: McpSummary, masking: Masking): string[] | undefined {
  const { method = '', name, arguments: shown = {} } = mcpFields(call, masking) ?? {};
  if (method !== call.method || name !== call.names[0]) return undefined;
  return Object.keys(shown).filter((key) => isDeepStrictEqual(shown[key], call.shownArguments?.[key]));
}
