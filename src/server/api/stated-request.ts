// Requests and callers that the API's caller describes, to be judged without having happened.
import * as z from 'zod';
import { addressBucket } from '../../common/addresses.js';
import { noneNamed } from '../../common/suggest.js';
import type { Compiled } from '../../compile/compile.js';
import type { Client, Request } from '../../core/request.js';
import { address, text } from './parameters.js';
import { Problem } from './problems.js';

const MAX_URL_LENGTH = 16 * 1024;

export const requestShape = {
  method: z
    .string()
    .regex(/^[A-Za-z-]{1,32}$/, 'must be an HTTP method')
    .toUpperCase()
    .default('GET')
    .describe('The HTTP method.'),
  url: z.string().min(1).max(MAX_URL_LENGTH).describe('`https://host/path?query`, or a path alone.'),
  headers: z.record(z.string(), z.string()).default({}).describe('The request headers, by name.'),
  address: address
    .optional()
    .describe(
      "The client's address, which `networks` rules need. If `headers` has `x-forwarded-for`, it is the proxy's address.",
    ),
  peer: text.optional().describe("The name in the connection's certificate, such as a SPIFFE id."),
};

/**
 * The address and scheme are taken as the client's own, so that nobody has to imitate the gateway.
 * With X-Forwarded-For, the request is read as the proxy would have sent it.
 */
export function statedClient(request: Request, { identifyClient }: Compiled): Client {
  if (request.headers.has('x-forwarded-for')) return identifyClient(request);
  const ip = request.address || undefined;
  const scheme = request.scheme === 'https' ? 'https' : 'http';
  return { ip, bucket: ip ? addressBucket(ip) : 'unknown', proxied: false, scheme };
}

export function checkAuthenticatorName(name: string | undefined, { authenticators }: Compiled): void {
  if (name === undefined || authenticators.all.has(name)) return;

  throw new Problem('invalid_body', noneNamed('authenticator', name, authenticators.all.keys()));
}
