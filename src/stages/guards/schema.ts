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
      'Origins whose pages may call: exact, `https://*.example.com` for any subdomain, `http://localhost:*` for any port, or `*`.',
    ),
  methods: orFalse(oneOrMany(method))
    .optional()
    .describe('What a preflight allows; by default any method that has a route.'),
  headers: orFalse(oneOrMany(headerName))
    .optional()
    .describe('Request headers that a preflight allows; by default any.'),
  expose: orFalse(oneOrMany(headerName)).optional().describe('Response headers that a page may read.'),
  credentials: flag.default(false).describe('Whether pages may send cookies.'),
  maxAge: orFalse(duration()).optional().describe('How long a browser may keep the answer to a preflight.'),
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
    .describe('The largest body, by its Content-Length or what the proxy sends of it.'),
  contentTypes: orFalse(oneOrMany(mediaType)).optional().describe('The types that a body may have.'),
  suspicious: orFalse(z.enum(['off', 'report', 'deny']))
    .optional()
    .describe('What to do about script markers in the query and headers; `off` by default.'),
  schema: orFalse(text)
    .optional()
    .describe('A JSON Schema file for the body, which the proxy must then send.'),
  requireLength: flag
    .optional()
    .describe('Refuses a body that has no Content-Length. By default true with a `schema`, and else false.'),
});

export const guardRouteShape = {
  cors: orFalse(corsSchema).optional().describe('Which other origins may call from a browser.'),
  securityHeaders: securityHeadersSchema
    .optional()
    .describe('`true` adds the usual security headers; a map changes them, and `false` in it drops one.'),
  https: httpsSchema
    .optional()
    .describe('Refuses or redirects a request that the client did not make over HTTPS.'),
  input: orFalse(inputSchema).optional().describe('Checks on the body, query and headers.'),
};
