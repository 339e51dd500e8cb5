import * as z from 'zod';
import { httpUrl, mode, name, oneOrMany, text } from '../../config/schemas.js';
import type { McpKind } from '../../core/mcp.js';

const MAX_LOGGED_ARGUMENTS = 16;

export const SECTIONS = { tool: 'tools', prompt: 'prompts', resource: 'resources' } as const satisfies Record<
  McpKind,
  string
>;

/** It goes into a header as written, and clients compare it as text. */
const resourceUrl = httpUrl.refine(
  (url) => /^[!-~]+$/.test(url) && !/["\\?#@]/.test(url),
  'must be a URL in ASCII, without a query, a fragment or a user',
);

/** RFC 6749 section 3.3. */
export const scope = z.string().regex(/^[!#-[\]-~]+$/, 'must be one scope, without spaces or quotes');

/** The policy stage parses `require`, so its schema comes from outside. */
export function entrySchemaWith(require: z.ZodType) {
  return z.strictObject({
    require: require.optional().describe("Policies that a call must pass, in addition to the route's."),
    mode: mode.optional(),
    limits: oneOrMany(name).optional().describe("Limits that count a call, in addition to the route's."),
    logArguments: oneOrMany(text)
      .refine(
        (names) => names.length <= MAX_LOGGED_ARGUMENTS,
        `must have at most ${MAX_LOGGED_ARGUMENTS} names`,
      )
      .optional()
      .describe(
        `Up to ${MAX_LOGGED_ARGUMENTS} arguments to show in the log, spans, audit events and explanations. They are masked like other values.`,
      ),
  });
}

export function mcpSchemaWith(entry: z.ZodType) {
  const section = (what: string) =>
    z
      .record(z.string(), entry)
      .optional()
      .describe(
        `The allowed ${what}. A key that ends in \`*\` is a prefix. Without this setting, all are allowed.`,
      );
  return z
    .strictObject({
      resource: resourceUrl
        .optional()
        .describe("The MCP server's URL, exactly as clients write it. postern publishes its metadata."),
      issuers: oneOrMany(httpUrl)
        .optional()
        .describe(
          "Where clients sign in. The default is the `issuer` of the route's `jwt` and `introspection` authenticators.",
        ),
      scopes: oneOrMany(scope)
        .optional()
        .describe(
          "The scopes that clients ask for at first. The default is the fewest scopes that pass the route's `require`.",
        ),
      tools: section('tools'),
      prompts: section('prompts'),
      resources: section('resources, by URI'),
    })
    .describe(
      'Makes the route an MCP server, with discovery for clients and rules for each tool. postern reads the body only if `tools`, `prompts` or `resources` is set.',
    );
}
