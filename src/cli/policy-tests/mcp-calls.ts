import type { McpCalls } from '../../core/snapshot.js';
import type { RequestOptions } from './schema.js';

type Call = NonNullable<RequestOptions['mcp']>;

/** The JSON-RPC message for a test's `mcp`. One that names nothing is a ping. */
export function mcpBody({ tool, prompt, resource, arguments: given }: Call): object {
  const message = (method: string, params?: object): object => ({ jsonrpc: '2.0', id: 1, method, params });
  if (tool) return message('tools/call', { name: tool, arguments: given });
  if (prompt) return message('prompts/get', { name: prompt, arguments: given });
  return resource ? message('resources/read', { uri: resource }) : message('ping');
}

/** A call that gets this entry. */
export function sampleCall({ kind, key }: McpCalls['entries'][number]): Call {
  return { [kind]: key.replace(/\*$/, 'sample-1') };
}
