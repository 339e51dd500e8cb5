import { isLoopback } from '../../../common/addresses.js';
import { messageOf } from '../../../common/errors.js';
import { callHttp, describeUrl } from '../../../common/http-client.js';
import { decodeText, readTextFile } from '../../../common/text-file.js';
import { quoted } from '../../../common/values.js';
import type { ClientTls } from '../../../config/client-tls.js';
import type { Clock } from '../../../core/environment.js';
import { MAX_CREDENTIAL_LENGTH } from '../credential.js';
import { parseJsonObject } from '../jwt/parse.js';
import { MAX_KEY_SET_BYTES, type ParsedKeys, parseKeys } from './parse.js';

/** Less than the pause between retries, so that an issuer that hangs is tried as often as one that refuses. */
const FETCH_TIMEOUT_MS = 4000;
const REDISCOVER_AFTER_MS = 3_600_000;

/** Any type comes last, for PEM files and for servers that know no better. */
const KEY_SET_TYPES = 'application/json, application/jwk-set+json, */*;q=0.1';

const LINK_LOCAL_OR_UNSPECIFIED = /^(169\.254\.\d+\.\d+$|0\.0\.0\.0$|\[fe[89ab]|\[::\]|\[::ffff:)/;

export interface KeySource {
  /** Of the key set, or of the discovery document if `issuers` is given. */
  readonly url: string;
  /** The discovery document must name one of them. */
  readonly issuers?: readonly string[] | undefined;
  readonly tls: ClientTls | undefined;
  readonly tokenFile: string | undefined;
  /** An `oidc` authenticator has no `keys` section, so its errors give other advice. */
  readonly forLogin?: boolean;
}

/** A discovery document may send postern to another host only over https, and never to this machine or its link. */
export function mayFollow(discovery: URL, target: URL): boolean {
  if (target.protocol !== 'https:' && target.protocol !== discovery.protocol) return false;
  if (target.hostname === discovery.hostname) return true;
  if (isLoopback(target.hostname)) return isLoopback(discovery.hostname);
  return target.protocol === 'https:' && !LINK_LOCAL_OR_UNSPECIFIED.test(target.hostname);
}

const advice = (source: KeySource, forJwt: string, forLogin = ''): string =>
  source.forLogin ? forLogin : forJwt;

function adviceOn(status: number): string {
  if (status === 401 || status === 403) return '; if it needs a bearer token, set keys.tokenFile';
  return status >= 300 && status < 400
    ? '; redirects are not followed, so set keys.url to the final URL'
    : '';
}

async function read<T>(url: URL, accept: string, source: KeySource, parse: (body: Buffer) => T): Promise<T> {
  try {
    const headers: Record<string, string> = { accept };
    // The token goes only to the origin that the configuration names.
    if (source.tokenFile !== undefined && url.origin === new URL(source.url).origin) {
      headers.authorization = `Bearer ${readTextFile(source.tokenFile, MAX_CREDENTIAL_LENGTH).trim()}`;
    }
    const call = { headers, tls: source.tls, timeoutMs: FETCH_TIMEOUT_MS, maxBytes: MAX_KEY_SET_BYTES };
    const { status, body } = await callHttp(url, call);
    if (status !== 200) throw new Error(`it answered ${status}${advice(source, adviceOn(status))}`);
    return parse(body);
  } catch (error) {
    const isUntrusted = /self.signed|unable to (verify|get)/i.test(messageOf(error));
    const fix = isUntrusted ? advice(source, '; set keys.ca', '; set ca') : '';
    throw new Error(`${describeUrl(url)}: ${messageOf(error)}${fix}`, { cause: error });
  }
}

function discover(source: KeySource, issuers: readonly string[]): Promise<URL> {
  const discovery = new URL(source.url);
  return read(discovery, 'application/json', source, (body) => {
    const { issuer, jwks_uri: keysUrl } = parseJsonObject(body) ?? {};
    if (typeof keysUrl !== 'string' || !URL.canParse(keysUrl))
      throw new Error(`it has no jwks_uri${advice(source, '; set keys.url')}`);
    if (typeof issuer !== 'string' || !issuers.includes(issuer)) {
      const fix = advice(source, '; add that to issuer, or set keys.url', '; set issuer to exactly that');
      throw new Error(`it is for the issuer ${quoted(String(issuer))}${fix}`);
    }
    if (mayFollow(discovery, new URL(keysUrl))) return new URL(keysUrl);
    throw new Error(
      `its jwks_uri ${quoted(describeUrl(keysUrl))} is not followed${advice(source, '; if it is right, set keys.url')}`,
    );
  });
}

/** The function rejects with a message that names the URL, the cause and any fix. */
export function keyFetcher(source: KeySource, clock: Clock, maxStaleMs: number): () => Promise<ParsedKeys> {
  const { issuers } = source;
  let keysUrl = new URL(source.url);
  let discoveredAt = Number.NEGATIVE_INFINITY;
  let mayHaveMoved = false;
  return async () => {
    if (issuers && (mayHaveMoved || clock() - discoveredAt > REDISCOVER_AFTER_MS)) {
      try {
        keysUrl = await discover(source, issuers);
        discoveredAt = clock();
        mayHaveMoved = false;
      } catch (error) {
        // The keys may still be where they were, but an address that the issuer gave up can pass to someone else.
        if (clock() - discoveredAt > REDISCOVER_AFTER_MS + maxStaleMs) throw error;
      }
    }
    try {
      return await read(keysUrl, KEY_SET_TYPES, source, (body) =>
        parseKeys(decodeText(body), { published: true }),
      );
    } catch (error) {
      mayHaveMoved = true;
      throw error;
    }
  };
}
