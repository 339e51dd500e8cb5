import * as z from 'zod';
import { addressBucket, inNetworks, type Network, normalizeAddress } from '../../common/addresses.js';
import { peerMatcher } from '../../common/peer-patterns.js';
import { warnOfPeerPatterns } from '../../config/peer-settings.js';
import { integer, network, oneOrMany, text } from '../../config/schemas.js';
import type { Setting } from '../../config/setting.js';
import type { Client, Request } from '../../core/request.js';

const MAX_FORWARDED_ENTRIES = 64;

export const trustedProxiesSchema = z
  .strictObject({
    peers: oneOrMany(text)
      .optional()
      .describe('The mTLS peer names of the proxies. If this is set, only these peers are trusted.'),
    networks: oneOrMany(network)
      .optional()
      .describe(
        "The proxies' addresses, which postern skips in X-Forwarded-For. Without `peers`, connections from these addresses are trusted.",
      ),
    hops: integer(0, 16)
      .default(0)
      .describe(
        'The number of load balancers in front of the proxy, up to 16. postern skips their X-Forwarded-For entries. The default is 0.',
      ),
  })
  .refine(({ peers, networks }) => peers || networks, 'needs `peers` or `networks`')
  .optional()
  .describe(
    'The only proxies whose X-Forwarded-For and X-Forwarded-Proto headers count. Once this is set, a request from any other peer counts as plain HTTP.',
  );

/** Some load balancers add the port. */
function entryAddress(entry: string): string | undefined {
  const [, bracketed, withPort] = /^\[(.*)\](?::\d+)?$|^([\d.]+):\d+$/.exec(entry) ?? [];
  return normalizeAddress(bracketed ?? withPort ?? entry);
}

/** Reads from the right, since everything left of what the proxies wrote is the caller's invention. */
function forwardedFor(
  header: string | undefined,
  hops: number,
  proxies: readonly Network[],
): string | undefined {
  const entries = header?.split(',').slice(-MAX_FORWARDED_ENTRIES) ?? [];
  for (let index = entries.length - 1 - hops; index >= 0; index--) {
    const address = entryAddress((entries[index] as string).trim());
    if (address === undefined || !inNetworks(address, proxies)) return address;
  }
  return undefined;
}

function client(
  ip: string | undefined,
  counted: string | undefined,
  proxied: boolean,
  scheme: string,
): Client {
  return {
    ip,
    bucket: counted === undefined ? 'unknown' : addressBucket(counted),
    proxied,
    scheme: scheme.toLowerCase() === 'https' ? 'https' : 'http',
  };
}

function directClient({ address, scheme }: Request): Client {
  const ip = normalizeAddress(address);
  return client(ip, ip, false, scheme);
}

export function compileTrustedProxies(setting: Setting): (request: Request) => Client {
  const proxies = setting.parse(trustedProxiesSchema);
  if (!proxies) return directClient;
  const { peers, networks = [], hops } = proxies;
  warnOfPeerPatterns(setting.at('peers'));
  const isListed = peers && peerMatcher(peers);
  return ({ address, peer, headers, scheme }) => {
    const connected = normalizeAddress(address);
    const trusted = isListed ? isListed(peer) : connected !== undefined && inNetworks(connected, networks);
    // Envoy's scheme follows X-Forwarded-Proto, so from any other peer it is the caller's word.
    if (!trusted) return client(connected, connected, false, 'http');
    const ip = forwardedFor(headers.get('x-forwarded-for'), hops, networks);
    const proto = headers.get('x-forwarded-proto') ?? scheme;
    return client(ip, ip ?? connected, true, proto.slice(proto.lastIndexOf(',') + 1).trim());
  };
}
