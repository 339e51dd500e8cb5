// Signs operators in to the console, where `api.authenticate` names an `oidc` authenticator.
import type { IncomingMessage } from 'node:http';
import type { Context } from '../../core/context.js';
import type { Answer } from '../../core/denial.js';
import type { Route } from '../../core/snapshot.js';
import { loginRoute } from '../../stages/authn/login-routes.js';
import { report, requestOf } from './call.js';
import { decideOn, type GuardParts } from './guard.js';
import { readBytes } from './input.js';
import { Problem } from './problems.js';
import { problemReply, type Reply, refusalReply } from './reply.js';

/** A browser that opens it is signed in, and sent to the console. */
const LOGIN_PATH = '/login';

const TO_CONSOLE: Answer = {
  reason: 'the operator is signed in',
  response: { status: 303, headers: [{ name: 'location', value: '/' }], body: '' },
};
const NO_DEFAULTS = { guards: { answersPreflights: false }, forward: () => undefined, deny: new Map() };

/** Starting a login is not counted: operators can share an address, and a stranger could lock them out. */
const sentKeyOrToken = ({ credential }: Context): boolean => (credential?.holds ?? 'session') !== 'session';

function routeAt(
  path: string,
  { api: { authentication }, configuration, failures }: GuardParts,
): Route | undefined {
  const { authenticators, counters } = configuration;
  const endpoints = authentication.names.flatMap((name) => authenticators.all.get(name)?.endpoints ?? []);
  const endpoint = endpoints.find(({ url }) => url.pathname === path);
  if (endpoint) return loginRoute(endpoint, NO_DEFAULTS);
  if (path !== LOGIN_PATH || endpoints.length === 0) return undefined;
  return {
    ...loginRoute({ name: 'api:login', answer: () => TO_CONSOLE }, NO_DEFAULTS),
    authentication,
    limits: failures.forRoute(counters, sentKeyOrToken),
    guards: { afterAuthentication: () => TO_CONSOLE, answersPreflights: false },
  };
}

/** Undefined for a path that is no part of a login. */
export async function answerLogin(
  path: string,
  request: IncomingMessage,
  parts: GuardParts,
): Promise<Reply | undefined> {
  const route = routeAt(path, parts);
  if (!route) return undefined;
  const body = await readBytes(request).catch((error: unknown) =>
    error instanceof Problem ? error : Promise.reject(error),
  );
  if (body instanceof Problem) return problemReply(body);
  const decision = await decideOn(route, { ...requestOf(request), body }, parts.configuration);
  if (decision.allowed) throw new Error('a step of a login gave no response');
  if (decision.code !== undefined) report(decision, parts.configuration);
  return refusalReply(decision);
}
