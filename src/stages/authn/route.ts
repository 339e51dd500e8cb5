import type { Context } from '../../core/context.js';
import type { Denial } from '../../core/denial.js';
import type { Authentication } from '../../core/snapshot.js';
import { ANONYMOUS } from './anonymous.js';
import type { Authenticator } from './authenticator.js';
import { challengeFor } from './challenge.js';
import { describeSource } from './credential.js';
import { placesOf, verifyAt } from './place.js';

/** A route's alternatives: what the caller sent, then its certificate, then nobody. */
export function authenticationOf(
  authenticators: readonly Authenticator[],
  { allowsAnonymous, realm }: { readonly allowsAnonymous: boolean; readonly realm: string },
): Authentication {
  const readers = authenticators.filter((each) => each.type !== 'mtls');
  const peers = authenticators.filter((each) => each.type === 'mtls');
  const places = placesOf(readers);
  const nothingSent =
    places.length > 0
      ? [`no credential in ${places.map(({ source }) => describeSource(source)).join(' or ')}`]
      : [];
  const whyNobody = (context: Context): string =>
    [...nothingSent, ...peers.map((peer) => `${peer.name}: ${peer.whyNot(context)}`)].join('; ');

  const withoutCredential = (context: Context): Denial | undefined => {
    for (const { name, identify } of peers) {
      const identity = identify(context);
      if (!identity) continue;
      context.identity = identity;
      const { subject } = identity;
      context.explain?.({
        stage: 'authenticate',
        outcome: 'pass',
        name,
        text: 'the peer is listed',
        values: { subject },
      });
      return undefined;
    }
    if (allowsAnonymous) {
      context.identity = ANONYMOUS;
      context.explain?.({
        stage: 'authenticate',
        outcome: 'pass',
        name: ANONYMOUS.authenticator,
        text: whyNobody(context) || 'every caller is anonymous here',
      });
      return undefined;
    }
    const reason = whyNobody(context);
    context.explain?.({ stage: 'authenticate', outcome: 'fail', text: reason });
    return { code: 'missing_credentials', reason };
  };

  return {
    names: [...authenticators.map(({ name }) => name), ...(allowsAnonymous ? [ANONYMOUS.authenticator] : [])],
    takesCredential: authenticators.length > 0,
    challenge: challengeFor(readers, realm),
    authenticate(context) {
      for (const place of places) {
        const credential = place.read(context);
        if (credential) return verifyAt(place, credential, context);
      }
      return withoutCredential(context);
    },
  };
}
