import * as z from 'zod';
import type { Setting } from '../../config/setting.js';
import type { Request } from '../../core/request.js';
import type { Snapshot } from '../../core/snapshot.js';

export const XFCC = 'x-forwarded-client-cert';

export const peerFromSchema = z
  .enum(['connection', 'xfcc'])
  .default('connection')
  .describe(`\`xfcc\` reads the peer from ${XFCC} when a Check has none, as behind an ambient waypoint.`);

/** One `Key=value` and the `;` after it. A comma outside quotes, which begins another element, does not match. */
const PAIR = /([a-z]+)=(?:"((?:[^"\\]|\\.)*)"|([^",;]*))(?:;|$)/giy;
/** Envoy writes `-` or nothing for a value that it lacks. */
const URI = /^[a-z][a-z\d+.-]*:[^\s\\]+$/i;

/** A proxy that appends to the header keeps the caller's own elements, so a header with several names nobody. */
function peerIn(header: string): string | undefined {
  const uris: string[] = [];
  let length = 0;
  for (const [pair, key = '', quoted, plain] of header.matchAll(PAIR)) {
    length += pair.length;
    if (key.toLowerCase() === 'uri') uris.push(quoted ?? plain ?? '');
  }
  const [uri = ''] = uris;
  return length === header.length && uris.length === 1 && URI.test(uri) ? uri : undefined;
}

function withPeerFromXfcc(request: Request): Request {
  const header = request.peer ? undefined : request.headers.get(XFCC);
  const peer = header && peerIn(header);
  return peer ? { ...request, peer } : request;
}

export function compilePeerFrom(setting: Setting): Snapshot['withPeer'] {
  return setting.parse(peerFromSchema) === 'xfcc' ? withPeerFromXfcc : undefined;
}
