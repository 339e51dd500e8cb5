import { LRUCache } from 'lru-cache';
import { peerMatcher } from '../../common/peer-patterns.js';
import { detached, quoted } from '../../common/values.js';
import type { Identity } from '../../core/identity.js';
import type { PeerAuthenticator } from './authenticator.js';
import { identityMaker } from './claims.js';
import { certificateThumbprint, NO_CERTIFICATE } from './hashes.js';
import type { MtlsSettings } from './schema.js';

const MAX_CACHED_PEERS = 1000;

export function compileMtls(name: string, { peers, thumbprints }: MtlsSettings): PeerAuthenticator {
  const isListed = peerMatcher(peers);
  const pinned = thumbprints && new Set(thumbprints.map((each) => each.replaceAll(':', '').toLowerCase()));
  const identities = new LRUCache<string, Identity>({ max: MAX_CACHED_PEERS });

  const remember = (subject: string): Identity | undefined => {
    if (!isListed(subject)) return undefined;
    const identity = { authenticator: name, subject, roles: [], scopes: [], claims: {} };
    identities.set(subject, identity);
    return identity;
  };

  return {
    name,
    type: 'mtls',
    locations: [],
    hasWildcard: peers.some((peer) => peer.includes('*')),
    identityFrom: identityMaker(name, { client: false, roles: false, scopes: false }),
    identify({ request: { peer, certificate }, client }) {
      // A proxy's certificate says nothing of who is behind it.
      if (!peer || client.proxied) return undefined;
      if (pinned && !pinned.has(certificateThumbprint(certificate, 'hex') ?? '')) return undefined;
      return identities.get(peer) ?? remember(detached(peer));
    },
    whyNot({ request: { peer, certificate }, client }) {
      if (!peer) return 'the connection has no client certificate';
      if (client.proxied) return `the peer ${quoted(peer)} is a trusted proxy`;
      if (!isListed(peer)) return `the peer ${quoted(peer)} is not in peers`;
      const thumbprint = certificateThumbprint(certificate, 'hex');
      return thumbprint ? `the certificate ${thumbprint} is not in thumbprints` : NO_CERTIFICATE;
    },
  };
}
