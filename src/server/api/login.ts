// Signs operators in to the console, where `api.authenticate` names an `oidc` authenticator.
import type { IncomingMessage } from 'node:http';
import type { ApiSettings } from '../../compile/api-settings.js';
import type { Compiled } from '../../compile/compile.js';
import { decide } from '../../core/decide.js';
import type { Answer } from '../../core/denial.js';
import type { Route } from '../../core/snapshot.js';
import type { Authenticators } from '../../stages/authn/index.js';
import { loginRoute } from '../../stages/authn/login-routes.js';
import { report, requestOf } from './call.js';
import { readBytes } from './input.js';
import { Problem } from './problems.js';
import { problemReply, type Reply, refusalReply } from './reply.js';

/** A browser that opens it is signed in, and sent to the console. */
export const LOGIN_PATH = '/login';

const TO_CONSOLE: Answer = {
  reason: 'the operator is signed in',
  response: { status: 303, headers: [{ name: 'location', value: '/' }], body: '' },
};
const NO_DEFAULTS = { guards: { answersPreflights: false }, forward: () => undefined, deny: new Map() };

function routeAt(
  path: string,
  { authentication }: ApiSettings,
  authenticators: Authenticators,
): Route | undefined {
  const endpoints = authentication.names.flatMap((name) => authenticators.all.get(name)?.endpoints ?? []);
  const endpoint = endpoints.find(({ url }) => url.pathname === path);
  if (endpoint) return loginRoute(endpoint, NO_DEFAULTS);
  if (path !== LOGIN_PATH || endpoints.length === 0) return undefined;
  const answering = loginRoute({ name: 'api:login', answer: () => TO_CONSOLE }, NO_DEFAULTS);
  return {
    ...answering,
    authentication,
    guards: { afterAuthentication: () => TO_CONSOLE, answersPreflights: false },
  };
}

/** Undefined for a path that is no part of a login. */
export async function answerLogin(
  path: string,
  request: IncomingMessage,
  configuration: Compiled,
  api: ApiSettings,
): Promise<Reply | undefined> {
  const route = routeAt(path, api, configuration.authenticators);
  if (!route) return undefined;
  const body = await readBytes(request).catch((error: unknown) =>
    error instanceof Problem ? error : Promise.reject(error),
  );
  if (body instanceof Problem) return problemReply(body);
  const snapshot = {
    ...configuration,
    enforce: true,
    withPeer: undefined,
    findRoute: () => route,
    fallback: route,
  };
  const decision = await decide(snapshot, { ...requestOf(request), body });
  if (decision.allowed) throw new Error('a step of a login gave no answer');
  if (decision.code !== undefined) report(decision, configuration);
  return refusalReply(decision);
}
