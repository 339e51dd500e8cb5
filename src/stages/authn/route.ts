import { andThen, type MaybePromise } from '../../common/maybe-promise.js';
import type { Context } from '../../core/context.js';
import { carrierOf } from '../../core/credential-places.js';
import type { Denial } from '../../core/denial.js';
import type { Authentication } from '../../core/snapshot.js';
import { ANONYMOUS } from './anonymous.js';
import type { Authenticator } from './authenticator.js';
import { challengeFor } from './challenge.js';
import { type Credential, describeSource } from './credential.js';
import { type Place, placesOf, recordOutcome, verifyAt } from './place.js';

/** The upstream may prefer another place than postern did, so a different credential there must not reach it. */
function noteUnchecked(places: readonly Place[], checked: Credential, context: Context): void {
  const unchecked = places.filter(({ read }) => {
    const other = read(context);
    return other !== undefined && (other.ambiguous || other.text !== checked.text);
  });
  if (unchecked.length === 0) return;
  context.uncheckedCredentials = unchecked.map(({ source }) => source);
  context.explain?.({
    stage: 'authenticate',
    outcome: 'note',
    text: `the credential in ${unchecked.map(({ source }) => describeSource(source)).join(' and ')} is not verified, and is removed`,
  });
}

/** A route's alternatives: what the caller sent, then its login, then its certificate, then nobody. */
export function authenticationOf(
  authenticators: readonly Authenticator[],
  { allowsAnonymous, realm }: { readonly allowsAnonymous: boolean; readonly realm: string },
): Authentication {
  const readers = authenticators.filter((each) => each.type !== 'mtls' && each.type !== 'oidc');
  const logins = authenticators.filter((each) => each.type === 'oidc');
  const peers = authenticators.filter((each) => each.type === 'mtls');
  const places = placesOf(readers);
  const carriers = [...places, ...logins.flatMap(({ locations }) => locations)].map(({ source }) =>
    carrierOf(source),
  );
  const headers = [...new Set(carriers.flatMap((carrier) => (carrier.in === 'headers' ? carrier.name : [])))];
  const nothingSent =
    places.length > 0
      ? [`no credential in ${places.map(({ source }) => describeSource(source)).join(' or ')}`]
      : [];
  const whyNobody = (context: Context, noLogins: readonly string[]): string =>
    [...nothingSent, ...noLogins, ...peers.map((peer) => `${peer.name}: ${peer.whyNot(context)}`)].join('; ');

  const withoutCredential = (context: Context, noLogins: readonly string[]): Denial | undefined => {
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
        text: whyNobody(context, noLogins) || 'every caller is anonymous here',
      });
      return undefined;
    }
    const reason = whyNobody(context, noLogins);
    context.explain?.({ stage: 'authenticate', outcome: 'fail', text: reason });
    return { code: 'missing_credentials', reason };
  };

  /** `noLogins` has the reason for each login that was tried. */
  const byLogin = (context: Context, noLogins: readonly string[]): MaybePromise<Denial | undefined> => {
    const authenticator = logins[noLogins.length];
    if (!authenticator) return withoutCredential(context, noLogins);
    return andThen(authenticator.resume(context), (outcome) =>
      typeof outcome === 'string'
        ? byLogin(context, [...noLogins, `${authenticator.name}: ${outcome}`])
        : recordOutcome({ authenticator, location: authenticator.locations[0] }, outcome, context),
    );
  };

  // Signing in again would not mend a bad token, or a 401 for someone who is signed in: it would loop.
  const signIn: Authentication['signIn'] = (context) =>
    context.identity?.subject === undefined && (context.credential?.holds ?? 'session') === 'session'
      ? logins[0]?.signIn(context)
      : undefined;

  return {
    signIn,
    names: [...authenticators.map(({ name }) => name), ...(allowsAnonymous ? [ANONYMOUS.authenticator] : [])],
    takesCredential: authenticators.length > 0,
    challenge: challengeFor([...readers, ...logins], realm),
    authenticate(context) {
      context.trustedHeaders.push(...headers);
      for (const place of places) {
        const credential = place.read(context);
        if (!credential) continue;
        if (places.length > 1) noteUnchecked(places, credential, context);
        return verifyAt(place, credential, context);
      }
      return byLogin(context, []);
    },
  };
}
