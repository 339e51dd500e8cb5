// Who a logged caller would be on a route of the candidate configuration.

import type { Setting } from '../../config/setting.js';
import type { Context } from '../../core/context.js';
import { type CredentialPlace, carrierOf, credentialPlaces } from '../../core/credential-places.js';
import type { Denial } from '../../core/denial.js';
import type { Identity } from '../../core/identity.js';
import type { Authentication } from '../../core/snapshot.js';
import { type AuthenticatorInfo, authenticatorSchema } from '../../stages/authn/index.js';
import { type LoggedRequest, loggedRequestOf } from './logged-request.js';
import { TokenReader } from './logged-token.js';
import { UnknownOutcome, withheld } from './unknown-outcome.js';

const UNVERIFIED = new UnknownOutcome(
  'unverified',
  'the route needs a credential that may have been sent but was never verified',
);
const REFUSED = new UnknownOutcome('refused_credential', 'the credential was refused, and is not logged');
const OTHER = new UnknownOutcome(
  'authenticator',
  'another authenticator would be asked about the credential',
);
const PINNED = new UnknownOutcome('authenticator', 'thumbprints need the certificate, which is not logged');

type Place = CredentialPlace<AuthenticatorInfo>;

export interface AuthenticatorFacts {
  readonly tokens: ReadonlyMap<string, TokenReader>;
  /** The `mtls` authenticators, and whether each has thumbprints. */
  readonly peers: ReadonlyMap<string, boolean>;
}

export function inspectAuthenticators(section: Setting): AuthenticatorFacts {
  const facts = { tokens: new Map<string, TokenReader>(), peers: new Map<string, boolean>() };
  for (const [name, definition] of section.entries()) {
    const settings = authenticatorSchema.safeParse(definition.value).data;
    if (settings?.type === 'mtls') facts.peers.set(name, settings.thumbprints !== undefined);
    else if (settings && settings.type !== 'apiKey') facts.tokens.set(name, new TokenReader(name, settings));
  }
  return facts;
}

function mayHoldCredential({ name, source }: Place, { line: { replay } }: LoggedRequest): boolean {
  const carrier = carrierOf(source);
  const isSent = replay[carrier.in]?.some(([key, value]) => key === carrier.name && value !== '') ?? false;
  return isSent && !replay.empty?.includes(name);
}

/** Whether `competitor`, which reads the same place as the authenticator that accepted the credential, might take it. */
function mayAccept(
  competitor: AuthenticatorInfo,
  request: LoggedRequest,
  { tokens }: AuthenticatorFacts,
): boolean {
  const { caller } = request.line.replay;
  if (caller?.type !== 'jwt') return true;
  if (competitor.type !== 'jwt') return false;
  return (
    request.lacks('identity', 'claims', 'iss') ||
    tokens.get(competitor.name)?.rules.acceptsIssuer(caller.claims) !== false
  );
}

function identityAt(
  place: Place,
  names: readonly string[],
  request: LoggedRequest,
  facts: AuthenticatorFacts,
): Identity | Denial | UnknownOutcome {
  const { authenticator = '', subject, replay } = request.line;
  const { caller } = replay;
  if (replay.credential !== place.name) return UNVERIFIED;
  if (!caller) return REFUSED;
  const readers = place.readers.map((reader) => reader.authenticator);
  if (!readers.some(({ name, type }) => name === authenticator && type === caller.type)) return OTHER;
  const competitors = readers.filter(
    (reader) => reader.name !== authenticator && mayAccept(reader, request, facts),
  );
  if (competitors.length > 0 && replay.authenticators?.join() !== names.join()) return OTHER;

  const token = facts.tokens.get(authenticator);
  const { claims, client, roles = [], scopes = [] } = caller;
  if (!token) return { authenticator, subject, client, roles, scopes, claims };
  const outcome = token.read(claims, request);
  // A token that one authenticator no longer accepts may suit another.
  return 'code' in outcome && readers.length > 1 ? OTHER : outcome;
}

export function loggedAuthentication(
  real: Authentication,
  authenticators: ReadonlyMap<string, AuthenticatorInfo>,
  facts: AuthenticatorFacts,
): Authentication {
  const places = credentialPlaces(real.names, authenticators);
  const readsPeer = real.names.some((name) => facts.peers.has(name));
  const isPinned = real.names.some((name) => facts.peers.get(name));

  const withoutCredential = (
    context: Context,
    request: LoggedRequest,
  ): ReturnType<Authentication['authenticate']> => {
    if (readsPeer && request.lacks('request', 'peer'))
      return request.abort(withheld('an mtls authenticator', 'the peer'));
    if (isPinned && request.peer) return request.abort(PINNED);
    // With no credential the real stage asks nobody: it is left with the peer and `anonymous`.
    return real.authenticate(context);
  };
  return {
    ...real,
    authenticate(context) {
      const request = loggedRequestOf(context);
      const place = places.find((each) => mayHoldCredential(each, request));
      if (!place) return withoutCredential(context, request);
      const outcome = identityAt(place, real.names, request, facts);
      if (outcome instanceof UnknownOutcome) return request.abort(outcome);
      if ('code' in outcome) return outcome;
      context.identity = outcome;
      context.credential = place.readers.find(
        (each) => each.authenticator.name === outcome.authenticator,
      )?.location;
      return undefined;
    },
  };
}
