import { METHODS } from 'node:http';
import { messageOf } from '../../common/errors.js';
import { suggestion } from '../../common/suggest.js';
import { quoted } from '../../common/values.js';
import { text } from '../../config/schemas.js';
import type { Setting } from '../../config/setting.js';
import type { Request } from '../../core/request.js';
import { requestFromUrl } from '../../core/request-from-url.js';
import type { Caller, GivenCredential } from './callers.js';
import { mcpBody } from './mcp-calls.js';
import type { RequestOptions } from './schema.js';

export interface Target {
  readonly method: string;
  readonly url: string;
}

/** A request, with what a test gives in place of a credential, the clock and the upstream. */
export interface Scenario extends Request {
  readonly credential: GivenCredential | undefined;
  readonly time: number | undefined;
  /** Null if the upstream has none. */
  readonly resource: object | null | undefined;
  readonly answers: RequestOptions['answers'];
}

/** Reads `[METHOD ]URL`. */
export function readTarget(setting: Setting, usualMethod = 'GET'): Target | undefined {
  const written = setting.parse(text);
  if (written === undefined) return undefined;
  const [, method = usualMethod, url = ''] = /^(?:([A-Za-z-]+) +)?(.*)$/s.exec(written.trim()) ?? [];
  if (!METHODS.includes(method))
    return setting.mistake(`${quoted(method)} is not a method${suggestion(method, METHODS)}`);
  try {
    requestFromUrl(url);
    return { method, url };
  } catch (error) {
    return setting.mistake(messageOf(error));
  }
}

/** Later layers win, and headers and answers merge by name. */
export function merged(...layers: readonly RequestOptions[]): RequestOptions {
  const given = layers.flatMap(Object.entries).filter(([, value]) => value !== undefined);
  const headers = Object.fromEntries(layers.flatMap((layer) => Object.entries(layer.headers ?? {})));
  const answers = Object.fromEntries(layers.flatMap((layer) => Object.entries(layer.answers ?? {})));
  return { ...Object.fromEntries(given), headers, answers };
}

export function scenarioOf(
  { method, url }: Target,
  caller: Caller,
  requestOptions: RequestOptions,
): Scenario {
  const { ip, peer, time, mcp, body = mcp && mcpBody(mcp), resource, answers } = requestOptions;
  const isJson = body !== undefined && typeof body !== 'string';
  // A URL's own host outranks one that is only a default.
  const { host, ...others } = requestOptions.headers ?? {};
  const headers = {
    ...(isJson && { 'content-type': 'application/json' }),
    ...(host !== undefined && !/^https?:/i.test(url) && { host }),
    ...others,
  };
  const sent = isJson ? JSON.stringify(body) : body;
  const request = requestFromUrl(url, { method, headers, address: ip, peer, body: sent });
  return { ...request, credential: caller.credential, time, resource, answers };
}
