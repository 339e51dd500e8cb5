import * as z from 'zod';
import { packageVersion } from '../../../common/package-files.js';
import type { RouteEntry } from '../../../stages/routing/router.js';
import { operation } from '../operation.js';
import { pageShape, text } from '../parameters.js';
import { SCOPE_PREFIX, SCOPES } from '../scopes.js';
import * as shapes from '../shapes.js';

function routeJson({ template, hosts, conditions, route }: RouteEntry): z.input<typeof shapes.route> {
  const plugin = Object.values(route.plugins).some((list) => list.length > 0);
  const stages = { limit: route.limits, resource: route.resource, policy: route.policy, plugin };
  return {
    name: route.name,
    methods: template.methods ?? [],
    path: template.path || '/',
    hosts,
    // The response leaves out their values, since a header's may be a shared secret.
    conditions,
    public: !route.authentication,
    authenticators: route.authentication?.names ?? [],
    stages: Object.entries(stages).flatMap(([stage, present]) => (present ? stage : [])),
  };
}

export const configurationOperations = [
  operation({
    name: 'getSession',
    method: 'GET',
    path: '/v1/session',
    scope: SCOPES,
    summary: 'Say who the caller is, and which service this is',
    response: shapes.session,
    run: ({ configuration, identity }) => ({
      service: configuration.name,
      version: packageVersion(),
      enforce: configuration.enforce,
      subject: identity.subject,
      authenticator: identity.authenticator,
      scopes: identity.scopes.filter((scope) => scope.startsWith(SCOPE_PREFIX)),
      authenticators: [...configuration.authenticators.all.values()],
    }),
  }),
  operation({
    name: 'listRoutes',
    method: 'GET',
    path: '/v1/routes',
    scope: 'postern:routes.read',
    summary: 'List the routes in force, in the order of the file',
    query: z.strictObject({
      search: text.optional().describe('Text anywhere in the name or path.'),
      limit: pageShape.limit,
      cursor: z
        .string()
        .regex(/^\d{1,9}$/, 'is not one that an earlier page gave')
        .optional()
        .describe("A page's `next`."),
    }),
    response: shapes.pageOf(shapes.route),
    run({ configuration, query: { search = '', limit, cursor = '0' } }) {
      const matches = configuration.routes.filter(({ route, template }) =>
        `${route.name}\n${template.path}`.toLowerCase().includes(search.toLowerCase()),
      );
      const end = Number(cursor) + limit;
      const next = end < matches.length ? `${end}` : undefined;
      return { items: matches.slice(Number(cursor), end).map(routeJson), next };
    },
  }),
];
