import * as z from 'zod';
import { packageVersion } from '../../../common/package-files.js';
import { operation } from '../operation.js';
import { pageShape, text } from '../parameters.js';
import { SCOPES } from '../scopes.js';
import * as shapes from '../shapes.js';

export const configurationOperations = [
  operation({
    name: 'getSession',
    method: 'GET',
    path: '/v1/session',
    scope: SCOPES,
    perService: true,
    summary: 'Show the caller, its scopes, and the name of this service',
    response: shapes.session,
    run({ configuration: { name, enforce, authenticators }, identity, rights, isConsole }) {
      const mayKnowOwn = rights.in(name).length > 0;
      return {
        service: name,
        version: packageVersion(),
        enforce: enforce || !mayKnowOwn,
        subject: identity.subject,
        authenticator: identity.authenticator,
        scopes: isConsole ? rights.everywhere : rights.in(name),
        authenticators: mayKnowOwn ? [...authenticators.all.values()] : [],
        console: isConsole,
      };
    },
  }),
  operation({
    name: 'listServices',
    method: 'GET',
    path: '/v1/services',
    scope: SCOPES,
    perService: true,
    summary: 'List the services in which the caller has rights',
    response: z.object({ items: z.array(shapes.service) }),
    async run({ services, rights }) {
      const items = [];
      for (const { name, summary, authenticators } of await services()) {
        const { version, enforce, blocks, api } = summary ?? {};
        const described = {
          version,
          enforce,
          blocks,
          apiPort: api?.port,
          authenticators: await authenticators(),
        };
        items.push({ name, scopes: rights.in(name), ...described });
      }
      return { items };
    },
  }),
  operation({
    name: 'listRoutes',
    method: 'GET',
    path: '/v1/routes',
    scope: 'postern:routes.read',
    perService: true,
    summary: 'List the current routes, in the order of the file',
    query: z.strictObject({
      search: text
        .optional()
        .describe('Text anywhere in the name or path, or in the name of a policy or limit.'),
      limit: pageShape.limit,
      cursor: z
        .string()
        .regex(/^\d{1,9}$/, 'is not one that an earlier page gave')
        .optional()
        .describe('The `next` of the previous page.'),
    }),
    response: shapes.pageOf(shapes.route),
    async run({ service, query: { search = '', limit, cursor = '0' } }) {
      const matches = (await (await service()).routes()).filter(({ name, path, policies, limits }) =>
        [name, path, ...[...policies, ...limits].map((rule) => rule.name)].some((each) =>
          each.toLowerCase().includes(search.toLowerCase()),
        ),
      );
      const end = Number(cursor) + limit;
      const next = end < matches.length ? `${end}` : undefined;
      return { items: matches.slice(Number(cursor), end), next };
    },
  }),
];
