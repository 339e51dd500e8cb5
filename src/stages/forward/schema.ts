import * as z from 'zod';
import { isFramingHeader } from '../../common/framing-headers.js';
import { RESERVED_PREFIX, withHyphens } from '../../common/header-text.js';
import { headerName, headerValue, orFalse, text } from '../../config/schemas.js';

export const responseHeaderName = headerName.refine(
  (name) => !isFramingHeader(name),
  "is the proxy's to set",
);

const upstreamHeaderName = responseHeaderName.refine(
  (name) => !withHyphens(name).startsWith(RESERVED_PREFIX),
  `must not begin with ${RESERVED_PREFIX}`,
);

export const forwardSchema = orFalse(
  z.strictObject({
    headers: orFalse(z.record(upstreamHeaderName, orFalse(text)))
      .optional()
      .describe("Headers for the upstream, as CEL. A client's copies are removed on every route."),
    responseHeaders: orFalse(z.record(responseHeaderName, orFalse(headerValue)))
      .optional()
      .describe('Literal headers for the client.'),
    credentials: orFalse(z.enum(['strip', 'keep']))
      .optional()
      .describe('By default API keys are stripped and tokens kept.'),
    accessToken: orFalse(upstreamHeaderName)
      .optional()
      .describe('The header that carries the access token of a browser login, such as authorization.'),
    token: orFalse(z.strictObject({ header: upstreamHeaderName.optional(), audience: text.optional() }))
      .optional()
      .describe('A short-lived token that names the caller, signed by postern. Needs `signing`.'),
  }),
)
  .optional()
  .describe('What an allowed request carries on.');
