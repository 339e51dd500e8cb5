import * as z from 'zod';
import { packageVersion } from '../../common/package-files.js';
import type { ApiSettings } from '../../compile/api-settings.js';
import type { CredentialSource } from '../../core/identity.js';
import type { AuthenticatorInfo, Authenticators } from '../../stages/authn/index.js';
import type { Operation } from './operation.js';
import { OPERATIONS, OPERATIONS_BY_TAG } from './operations/index.js';
import { NAMED_SHAPES } from './shapes.js';

export const OPENAPI_PATH = '/v1/openapi.json';

const SCHEMAS = '#/components/schemas/';
const PROBLEM = { $ref: '#/components/responses/Problem' };

const responseNames = new Map<unknown, string>(
  Object.entries(NAMED_SHAPES).map(([name, shape]) => [shape, name]),
);

function responseName({ name, response }: Operation): string {
  return responseNames.get(response) ?? `${name.charAt(0).toUpperCase()}${name.slice(1)}Response`;
}

function responseSchemas(): object {
  const registry = z.registry<{ id: string }>();
  for (const [id, shape] of Object.entries(NAMED_SHAPES)) registry.add(shape, { id });
  for (const operation of OPERATIONS) {
    const { response } = operation;
    if (response !== 'csv' && !registry.has(response))
      registry.add(response, { id: responseName(operation) });
  }
  const { schemas } = z.toJSONSchema(registry, {
    uri: (id) => SCHEMAS + id,
    override({ jsonSchema }) {
      // A later release may add members, which must not break a generated client.
      if (jsonSchema.additionalProperties === false) delete jsonSchema.additionalProperties;
      if (jsonSchema.format === 'date-time') delete jsonSchema.pattern;
      delete jsonSchema.readOnly;
    },
  });
  return Object.fromEntries(Object.entries(schemas).map(([id, { $schema, $id, ...schema }]) => [id, schema]));
}

function inputSchema(schema: z.ZodType): z.core.JSONSchema.BaseSchema {
  const { $schema, ...described } = z.toJSONSchema(schema, { io: 'input' });
  return described;
}

const SERVICE_PARAMETER = {
  name: 'service',
  in: 'query',
  required: false,
  description: "On `postern console`, the service. Without it, a list covers all of the caller's services.",
  schema: { type: 'string' },
};

function parametersOf({ path, query, perService }: Operation): object[] {
  const { properties = {}, required = [] } = query ? inputSchema(query) : {};
  const inQuery = Object.entries(properties).map(([name, schema]) => ({
    name,
    in: 'query',
    required: required.includes(name),
    description: typeof schema === 'object' ? schema.description : undefined,
    schema,
  }));
  const id = { name: 'id', in: 'path', required: true, schema: { type: 'string' } };
  return [...(path.includes('{id}') ? [id] : []), ...(perService ? [SERVICE_PARAMETER] : []), ...inQuery];
}

function describe(operation: Operation, tag: string, schemes: readonly string[]): object {
  const { name, summary, scope, body, response, status = 200 } = operation;
  const content =
    response === 'csv'
      ? { 'text/csv': { schema: { type: 'string' } } }
      : { 'application/json': { schema: { $ref: SCHEMAS + responseName(operation) } } };
  return {
    operationId: name,
    tags: [tag],
    summary,
    security: schemes.flatMap((scheme) => [scope].flat().map((each) => ({ [scheme]: [each] }))),
    parameters: parametersOf(operation),
    requestBody: body && {
      required: !body.safeParse({}).success,
      content: { 'application/json': { schema: inputSchema(body) } },
    },
    responses: {
      [status]: { description: 'It was done.', content },
      401: PROBLEM,
      403: PROBLEM,
      default: PROBLEM,
    },
  };
}

function schemeOf(source: CredentialSource, { endpoints = [] }: AuthenticatorInfo): [string, object] {
  if (source.in === 'bearer') return ['bearer', { type: 'http', scheme: 'bearer' }];
  const scheme = source.in === 'header' ? source.scheme : undefined;
  const key = [source.in, source.name, ...(scheme ? [scheme] : [])].join('.').replace(/[^\w.-]/g, '_');
  if (scheme && source.name === 'authorization') return [key, { type: 'http', scheme }];
  const logout = endpoints.find(({ name }) => name.endsWith(':logout'))?.url.pathname;
  return [key, { type: 'apiKey', in: source.in, name: source.name, 'x-scheme': scheme, 'x-logout': logout }];
}

function documentOf({ authentication }: ApiSettings, authenticators: Authenticators): object {
  const securitySchemes = Object.fromEntries(
    authentication.names
      .flatMap((name) => authenticators.all.get(name) ?? [])
      .flatMap((authenticator) =>
        authenticator.locations.map(({ source }) => schemeOf(source, authenticator)),
      ),
  );
  const paths: Record<string, object> = {};
  for (const [tag, operations] of Object.entries(OPERATIONS_BY_TAG)) {
    for (const operation of operations) {
      const described = describe(operation, tag, Object.keys(securitySchemes));
      paths[operation.path] = { ...paths[operation.path], [operation.method.toLowerCase()]: described };
    }
  }
  const problem = {
    description: 'The call was refused, or failed.',
    content: { 'application/problem+json': { schema: { $ref: `${SCHEMAS}Problem` } } },
  };
  return {
    openapi: '3.1.0',
    info: { title: 'postern', version: packageVersion() },
    paths,
    components: { schemas: responseSchemas(), responses: { Problem: problem }, securitySchemes },
  };
}

const documents = new WeakMap<ApiSettings, object>();

/** It is open to read: of the configuration it tells only where a credential goes. */
export function openApiDocument(api: ApiSettings, authenticators: Authenticators): object {
  const document = documents.get(api) ?? documentOf(api, authenticators);
  documents.set(api, document);
  return document;
}
