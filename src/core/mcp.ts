export type McpKind = 'tool' | 'prompt' | 'resource';

/** What may be written out about an MCP message. */
export interface McpSummary {
  /** Empty for a response, and for a request without a message, such as the GET that opens a stream. */
  readonly method: string;
  /** Undefined if the method is about no tool, prompt or resource. */
  readonly kind: McpKind | undefined;
  /** The name of each tool or prompt, or each resource's URI. Only a subscription can have several. */
  readonly names: readonly string[];
  /** The key under `tools`, `prompts` or `resources` that decided. */
  readonly key?: string | undefined;
  /** The arguments that `logArguments` names. One that was not sent is there, but undefined. */
  readonly shownArguments?: Readonly<Record<string, unknown>> | undefined;
}

export interface McpMessage extends McpSummary {
  readonly arguments: Readonly<Record<string, unknown>>;
}

/** What names one entry of a route's `tools`, `prompts` or `resources`, as in `/mcp tool refund`. */
export function mcpEntryName(route: string, { kind, key }: Pick<McpSummary, 'kind' | 'key'>): string {
  return `${route} ${kind} ${key}`;
}
