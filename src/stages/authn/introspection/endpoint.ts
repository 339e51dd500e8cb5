import { messageOf } from '../../../common/errors.js';
import { callHttp, describeUrl } from '../../../common/http-client.js';
import type { ClientTls } from '../../../config/client-tls.js';
import type { Claims } from '../authenticator.js';
import { parseJsonObject } from '../jwt/parse.js';
import type { IntrospectionSettings } from '../schema.js';

const DEFAULT_TIMEOUT_MS = 2000;
const MAX_RESPONSE_BYTES = 256 * 1024;

export interface IntrospectionResponse {
  readonly claims: Claims;
  readonly bytes: number;
}

/** Rejects with a message that names the URL, the cause and any fix. */
export type Endpoint = (token: string) => Promise<IntrospectionResponse>;

export function introspectionEndpoint(settings: IntrospectionSettings, tls: ClientTls | undefined): Endpoint {
  const { url, clientId, clientSecret, timeout: timeoutMs = DEFAULT_TIMEOUT_MS } = settings;
  // RFC 6749 section 2.3.1 has both parts form-encoded.
  const login = [clientId, clientSecret].map((part) => encodeURIComponent(part.toWellFormed())).join(':');
  const headers = {
    authorization: `Basic ${Buffer.from(login).toString('base64')}`,
    'content-type': 'application/x-www-form-urlencoded',
    accept: 'application/json',
  };
  return async (token) => {
    const body = new URLSearchParams({ token, token_type_hint: 'access_token' }).toString();
    try {
      const reply = await callHttp(url, {
        method: 'POST',
        headers,
        body,
        tls,
        timeoutMs,
        maxBytes: MAX_RESPONSE_BYTES,
      });
      const advice = reply.status === 401 || reply.status === 403 ? '; check clientId and clientSecret' : '';
      if (reply.status !== 200) throw new Error(`it answered ${reply.status}${advice}`);
      const claims = parseJsonObject(reply.body);
      if (typeof claims?.active !== 'boolean')
        throw new Error('its response is not JSON with active: true or false');
      return { claims, bytes: reply.body.length };
    } catch (error) {
      throw new Error(`${describeUrl(url)}: ${messageOf(error)}`);
    }
  };
}
