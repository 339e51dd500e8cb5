import { andThen, type MaybePromise } from '../../common/maybe-promise.js';
import { formatSize } from '../../common/quantities.js';
import type { Context } from '../../core/context.js';
import { type CredentialPlace, placesReadBy } from '../../core/credential-places.js';
import type { Denial } from '../../core/denial.js';
import { type AuthenticatorInfo, type CredentialAuthenticator, Fit, type Outcome } from './authenticator.js';
import {
  type Credential,
  type CredentialReader,
  credentialReader,
  describeSource,
  MAX_CREDENTIAL_LENGTH,
} from './credential.js';

/** One place in a request, with the route's authenticators that read it. */
export interface Place extends CredentialPlace<CredentialAuthenticator> {
  readonly read: CredentialReader;
}

type Candidates = Place['readers'];
type Candidate = Candidates[number];

export function placesOf(authenticators: readonly CredentialAuthenticator[]): Place[] {
  return placesReadBy(authenticators).map((place) => ({ ...place, read: credentialReader(place.source) }));
}

function bestFit(candidates: Candidates, credential: Credential): Candidate {
  let [best] = candidates;
  if (candidates.length === 1) return best;
  for (const { authenticator } of candidates) if (!credential.known) authenticator.findCached?.(credential);
  let highest: number = Fit.none;
  for (const candidate of candidates) {
    const fit = candidate.authenticator.fit(credential);
    if (fit <= highest) continue;
    best = candidate;
    highest = fit;
  }
  return best;
}

function faultOf(credential: Credential): string | undefined {
  if (credential.text === '') return 'is empty';
  if (credential.ambiguous) return 'is given twice, with different values';
  if (credential.text.length <= MAX_CREDENTIAL_LENGTH) return undefined;
  return `is larger than the limit of ${formatSize(MAX_CREDENTIAL_LENGTH)}`;
}

const CREDENTIAL_NAMES = { token: 'token', apiKey: 'API key', session: 'login' };

export function recordOutcome(
  { authenticator, location }: CredentialPlace<AuthenticatorInfo>['readers'][number],
  outcome: Outcome,
  context: Context,
): Denial | undefined {
  const { name } = authenticator;
  context.credential = location;
  if ('code' in outcome) {
    context.explain?.({ stage: 'authenticate', outcome: 'fail', name, text: outcome.reason });
    return { ...outcome, reason: `${name}: ${outcome.reason}` };
  }
  context.identity = outcome;
  context.explain?.({
    stage: 'authenticate',
    outcome: 'pass',
    name,
    text: `the ${CREDENTIAL_NAMES[location.holds]} in ${describeSource(location.source)} is valid`,
    values: {
      subject: outcome.subject,
      client: outcome.client,
      roles: outcome.roles,
      scopes: outcome.scopes,
    },
  });
  return undefined;
}

/** The other candidates that may know a credential which `chosen` does not. */
function fallbacksFor(
  chosen: Candidate,
  denial: Denial,
  candidates: Candidates,
  credential: Credential,
): Candidate[] {
  const others = candidates.filter((other) => other !== chosen);
  // A key's shape does not say whose it is.
  if (denial.code === 'invalid_api_key' && !denial.expiredKey)
    return others.filter(({ authenticator }) => authenticator.fit(credential) >= Fit.introspectable);
  if (!('noKey' in denial) || chosen.authenticator.isRevoked?.(credential)) return [];
  return others.filter(
    ({ authenticator }) =>
      authenticator.namesIssuer?.(credential) || authenticator.fit(credential) === Fit.issuer,
  );
}

function verifyAmong(
  candidates: Candidates,
  credential: Credential,
  context: Context,
): MaybePromise<Denial | undefined> {
  const chosen = bestFit(candidates, credential);
  return andThen(chosen.authenticator.verify(credential, context), (outcome) => {
    if (!('code' in outcome)) return recordOutcome(chosen, outcome, context);
    const [next, ...rest] = fallbacksFor(chosen, outcome, candidates, credential);
    if (!next) return recordOutcome(chosen, outcome, context);
    const { name } = chosen.authenticator;
    context.explain?.({ stage: 'authenticate', outcome: 'note', name, text: outcome.reason });
    return andThen(verifyAmong([next, ...rest], credential, context), (denial) => {
      if (!denial) return undefined;
      // The token may be good for the one whose keys are out of reach, and a 401 would sign its holder out.
      const isUndecided = outcome.code === 'unavailable' && denial.code === 'invalid_token';
      return { ...(isUndecided ? outcome : denial), reason: `${name}: ${outcome.reason}; ${denial.reason}` };
    });
  });
}

/** Has the fitting authenticator decide on the credential that was found in `place`. */
export function verifyAt(
  place: Place,
  credential: Credential,
  context: Context,
): MaybePromise<Denial | undefined> {
  const fault = faultOf(credential);
  if (fault === undefined) return verifyAmong(place.readers, credential, context);
  const [first] = place.readers;
  const code = first.location.holds === 'token' ? 'invalid_token' : 'invalid_api_key';
  const reason = `the credential in ${describeSource(place.source)} ${fault}`;
  return recordOutcome(first, { code, reason, detail: `The credential ${fault}.` }, context);
}
