// The official MCP servers of both generations, with the same tools. They record what they run.
import { McpServer as OldMcpServer } from '@modelcontextprotocol/sdk/server/mcp.js';
import { WebStandardStreamableHTTPServerTransport } from '@modelcontextprotocol/sdk/server/webStandardStreamableHttp.js';
import { createMcpHandler, McpServer } from '@modelcontextprotocol/server';
import * as z from 'zod';

export interface Run {
  name: string;
  amount?: number;
}

export type Serve = (request: Request) => Promise<Response>;

export function mcpServers(runs: Run[]): Record<'old' | 'new', Serve> {
  const filled = (server) => {
    for (const name of ['search', 'refund', 'dropTables']) {
      server.registerTool(
        name,
        { inputSchema: z.object({ amount: z.number().optional() }) },
        ({ amount }) => {
          runs.push({ name, amount });
          return { content: [{ type: 'text', text: `ran ${name}` }] };
        },
      );
    }
    for (const name of ['file:///docs/guide', 'file:///secret']) {
      server.registerResource(name, name, {}, () => {
        runs.push({ name });
        return { contents: [] };
      });
    }
    return server;
  };
  const info = { name: 'shop', version: '1' };
  return {
    new: createMcpHandler(() => filled(new McpServer(info))).fetch,
    async old(request) {
      if (request.method !== 'POST') return new Response(null, { status: 405 });
      const transport = new WebStandardStreamableHTTPServerTransport({ enableJsonResponse: true });
      await filled(new OldMcpServer(info)).connect(transport);
      return transport.handleRequest(request);
    },
  };
}
