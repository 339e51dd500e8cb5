import * as z from 'zod';
import { isFramingHeader } from '../../common/framing-headers.js';
import { RESERVED_PREFIX, withHyphens } from '../../common/header-text.js';
import { headerName, headerValue, orFalse, text } from '../../config/schemas.js';

export const responseHeaderName = headerName.refine((name) => !isFramingHeader(name), 'is set by the proxy');

const upstreamHeaderName = responseHeaderName.refine(
  (name) => !withHyphens(name).startsWith(RESERVED_PREFIX),
  `must not begin with ${RESERVED_PREFIX}`,
);

export const forwardSchema = orFalse(
  z.strictObject({
    headers: orFalse(z.record(upstreamHeaderName, orFalse(text)))
      .optional()
      .describe(
        "Headers for the upstream, as CEL expressions. If an expression fails, its header is left out. A client's copies are removed on every route.",
      ),
    responseHeaders: orFalse(z.record(responseHeaderName, orFalse(headerValue)))
      .optional()
      .describe(
        "Literal headers for the client. They replace the upstream's, except that `vary` and `set-cookie` are added.",
      ),
    credentials: orFalse(z.enum(['strip', 'keep']))
      .optional()
      .describe(
        '`strip` removes tokens and API keys from the request, and `keep` keeps both. By default, API keys are removed and tokens are kept.',
      ),
    accessToken: orFalse(upstreamHeaderName)
      .optional()
      .describe(
        "The header in which the upstream receives a browser login's access token. In `authorization`, the token follows `Bearer`.",
      ),
    token: orFalse(
      z.strictObject({
        header: upstreamHeaderName
          .optional()
          .describe('The header for the token. In `authorization`, the token follows `Bearer`.'),
        audience: text.optional().describe('The service that the token is for: one of `signing.audiences`.'),
      }),
    )
      .optional()
      .describe(
        'A short-lived token that names the caller, signed by postern. It needs a `signing` section.',
      ),
  }),
)
  .optional()
  .describe('The headers and credentials that go with an allowed request.');
