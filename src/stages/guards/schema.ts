import * as z from 'zod';
import { isFramingHeader } from '../../common/framing-headers.js';
import { isHeaderName } from '../../common/header-text.js';
import {
  duration,
  flag,
  headerName,
  headerValue,
  oneOrMany,
  orFalse,
  size,
  text,
} from '../../config/schemas.js';
import { originPatternFault } from './origins.js';

const origin = z.string().superRefine((written, context) => {
  const message = originPatternFault(written);
  if (message) context.addIssue({ code: 'custom', message });
});

const method = z.string().refine(isHeaderName, 'is not a valid method').toUpperCase();

const mediaType = z
  .string()
  .regex(
    /^[\w.+-]+\/(\*|(\*\+)?[\w.+-]+)$/,
    'must be a type such as application/json or image/*, without parameters',
  )
  .toLowerCase();

export const corsSchema = z.strictObject({
  origins: oneOrMany(origin)
    .optional()
    .describe(
      'The origins whose pages may call the route, which a route must have. Write an exact origin, `https://*.example.com` for subdomains at any depth, `http://localhost:*` for any port, or `*`.',
    ),
  methods: orFalse(oneOrMany(method))
    .optional()
    .describe('The methods that a preflight allows. The default is any method that has a route.'),
  headers: orFalse(oneOrMany(headerName))
    .optional()
    .describe('The request headers that a preflight allows. The default is any.'),
  expose: orFalse(oneOrMany(headerName))
    .optional()
    .describe('The response headers that a page may read, such as `retry-after`.'),
  credentials: flag
    .default(false)
    .describe('Whether pages may send cookies. The origin `*` is then an error. The default is false.'),
  maxAge: orFalse(duration())
    .optional()
    .describe('How long a browser may cache the response to a preflight.'),
});

export const securityHeadersSchema = z.union([
  z.boolean(),
  z.record(
    headerName.refine((name) => !isFramingHeader(name), 'cannot be set here'),
    orFalse(headerValue),
  ),
]);

export const httpsSchema = orFalse(z.enum(['require', 'redirect']));

export const inputSchema = z.strictObject({
  maxBody: orFalse(size)
    .optional()
    .describe(
      'The maximum size of a body, judged by its Content-Length or by the part that the proxy sends. A larger body gets 413.',
    ),
  contentTypes: orFalse(oneOrMany(mediaType))
    .optional()
    .describe(
      'The allowed content types, such as `application/json`, `image/*` or `application/*+json`. Letter case and parameters are ignored. Other types get 415.',
    ),
  suspicious: orFalse(z.enum(['off', 'report', 'deny']))
    .optional()
    .describe(
      'What to do with script markup in the query and headers. `report` logs a shadow denial, and `deny` responds with 400. The default is `off`.',
    ),
  schema: orFalse(text)
    .optional()
    .describe(
      'A JSON Schema file for the body, which the proxy must then send. An unknown keyword or format is an error, except `example` and `x-…`.',
    ),
  requireLength: flag
    .optional()
    .describe(
      '`true` refuses a body that has no Content-Length. The default is true with `schema` or MCP rules, and false otherwise.',
    ),
});

export const guardRouteShape = {
  cors: orFalse(corsSchema).optional().describe('Which other origins may call from a browser.'),
  securityHeaders: securityHeadersSchema
    .optional()
    .describe(
      '`true` adds the usual security headers. A map adds them with changes, and `false` in the map drops one header.',
    ),
  https: httpsSchema
    .optional()
    .describe(
      'What a request over plain HTTP gets. `require` responds with 403. `redirect` responds with 308, to the same URL over HTTPS on the default port.',
    ),
  input: orFalse(inputSchema).optional().describe('Checks on the body, query and headers.'),
};
