// The configuration, deciding from what a scenario gives rather than from credentials and upstreams.

import { noneNamed } from '../../common/suggest.js';
import type { Compiled } from '../../compile/compile.js';
import type { Context } from '../../core/context.js';
import { type CredentialPlace, credentialPlaces, placeName } from '../../core/credential-places.js';
import { decide } from '../../core/decide.js';
import type { Decision } from '../../core/decision.js';
import type { Denial } from '../../core/denial.js';
import type { ExplanationStep } from '../../core/explanation.js';
import type { Answer, Question } from '../../core/question.js';
import type { Authentication, Route, Snapshot, Stage } from '../../core/snapshot.js';
import { credentialReader, describeSource } from '../../stages/authn/credential.js';
import type { AuthenticatorInfo } from '../../stages/authn/index.js';
import { readsOf } from '../../stages/policy/index.js';
import { resourceStageFrom } from '../../stages/resource/index.js';
import { withMappedRoutes } from '../simulation/load.js';
import type { GivenCredential } from './callers.js';
import type { Scenario } from './scenario.js';

export interface CaseRun {
  readonly decision: Decision;
  readonly explanation: readonly ExplanationStep[];
  /** What the scenario lacks. Its decision then proves nothing. */
  readonly missingInput: string | undefined;
}

const missingInputs = new WeakMap<object, string>();

function abortWithout({ request }: Context, missingInput: string): Denial {
  missingInputs.set(request, missingInput);
  return { code: 'internal_error', reason: missingInput };
}

function scenarioFrom(context: Context): Scenario {
  return context.request as Scenario;
}

function authenticateAs(
  { identity, location }: GivenCredential,
  { readers }: CredentialPlace<AuthenticatorInfo>,
  context: Context,
): Denial | undefined {
  const { authenticator: name, subject, client, roles, scopes } = identity;
  if (readers.some(({ authenticator }) => authenticator.name === name)) {
    context.identity = identity;
    context.credential = location;
    const values = { subject, client, roles, scopes };
    context.explain?.({ stage: 'authenticate', outcome: 'pass', name, text: 'as the test gives it', values });
    return undefined;
  }
  const kinds = readers.map((reader) => reader.location.holds);
  const kind = kinds.includes(location.holds) ? location.holds : kinds[0];
  const reason = `the route does not take credentials of "${name}"`;
  context.explain?.({ stage: 'authenticate', outcome: 'fail', text: reason });
  return { code: kind === 'token' ? 'invalid_token' : 'invalid_api_key', reason };
}

function givenAuthentication(real: Authentication, { authenticators }: Compiled): Authentication {
  const places = credentialPlaces(real.names, authenticators.all);
  return {
    ...real,
    authenticate(context) {
      const sent = places.find(({ source }) => credentialReader(source)(context));
      if (sent) {
        const place = describeSource(sent.source);
        return abortWithout(
          context,
          `no credential is verified in a test: give \`identity\` in place of ${place}`,
        );
      }
      const { credential } = scenarioFrom(context);
      const place = credential && places.find(({ name }) => name === placeName(credential.location.source));
      // Without a credential, the real stage asks nobody: it is left with the peer and `anonymous`.
      return place ? authenticateAs(credential, place, context) : real.authenticate(context);
    },
  };
}

function givenResource(real: Stage): Stage {
  return resourceStageFrom(real, (_source, context) => {
    const { resource } = scenarioFrom(context);
    if (resource === undefined)
      abortWithout(
        context,
        'the route fetches a resource: give `resource`, or `resource: null` for a missing one',
      );
    return resource ? { kind: 'found', attributes: resource } : { kind: 'missing' };
  });
}

function givenAnswer(scenario: Scenario, { authorizer, subject, action, resource }: Question): Answer {
  const text = `${subject.type}:${subject.id} ${action} ${resource.type}:${resource.id}`;
  const given = Object.entries(scenario.answers ?? {}).find(([name]) => name === authorizer)?.[1];
  if (given === undefined)
    missingInputs.set(
      scenario,
      `a policy asks ${authorizer}: give \`answers: { ${authorizer}: [${JSON.stringify(text)}] }\` for a yes, or [] for a no`,
    );
  if (Array.isArray(given)) return given.includes(text);
  return typeof given === 'boolean' ? given : { failed: 'as the test gives it' };
}

/** A test that took the time from the clock would pass by day and fail by night. */
function atGivenTime(policy: Stage): Stage {
  if (!readsOf(policy).time) return policy;
  return (context) =>
    scenarioFrom(context).time === undefined
      ? abortWithout(context, 'a policy of the route reads the time: give `time`, here or in `defaults`')
      : policy(context);
}

export type Simulate = (scenario: Scenario) => Promise<CaseRun>;

/** Limits stay, for their tiers and headers: outside a server they count nothing. */
export function simulator(configuration: Compiled): Simulate {
  const mapRoute = ({ authentication, resource, policy, ...route }: Route): Route => ({
    ...route,
    authentication: authentication && givenAuthentication(authentication, configuration),
    resource: resource && givenResource(resource),
    policy: policy && atGivenTime(policy),
  });
  const snapshot: Snapshot = {
    ...configuration,
    findRoute: withMappedRoutes(configuration.findRoute, mapRoute),
  };
  const { authorizers } = configuration.policies;
  return async (scenario) => {
    // Or else the case would quietly run on the answers in `defaults`.
    const unknown = Object.keys(scenario.answers ?? {}).find((name) => !authorizers.includes(name));
    if (unknown) missingInputs.set(scenario, `answers: ${noneNamed('authorizer', unknown, authorizers)}`);
    const explanation: ExplanationStep[] = [];
    const decision = await decide(snapshot, scenario, {
      now: scenario.time,
      answerer: (question) => givenAnswer(scenario, question),
      explain: (step) => explanation.push(step),
    });
    return { decision, explanation, missingInput: missingInputs.get(scenario) };
  };
}
