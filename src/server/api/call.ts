import type { IncomingMessage } from 'node:http';
import { messageOf } from '../../common/errors.js';
import { quoted } from '../../common/values.js';
import type { Compiled } from '../../compile/compile.js';
import type { Allowed, Refused } from '../../core/decision.js';
import type { Request } from '../../core/request.js';
import { type Admission, admit, type GuardParts } from './guard.js';
import { readBody, readQuery } from './input.js';
import type { Call, Operation } from './operation.js';
import { Problem, problemOf } from './problems.js';
import { csvReply, jsonReply, problemReply, type Reply, refusalReply } from './reply.js';
import type { Match } from './routing.js';

/** Without the body, which is not read until the caller is known. */
export function requestOf({
  method = '',
  url = '',
  headers,
  headersDistinct,
  socket,
}: IncomingMessage): Request {
  const joined = Object.entries(headersDistinct).map(
    ([name, values = []]) => [name, values.join(name === 'cookie' ? '; ' : ',')] as const,
  );
  return {
    method,
    host: headers.host ?? '',
    path: url,
    scheme: 'http',
    headers: new Map(joined),
    address: socket.remoteAddress ?? '',
  };
}

function queryOf({ request, path, credential }: Allowed): URLSearchParams {
  const query = new URLSearchParams(request.path.slice(path.length));
  if (credential?.source.in === 'query') query.delete(credential.source.name);
  if (query.getAll('service').length > 1) throw new Problem('invalid_request', 'name one `service` at most');
  query.delete('service');
  return query;
}

function namedService({ url = '' }: IncomingMessage): string | undefined {
  return new URLSearchParams(url.replace(/^[^?]*/, '')).get('service') ?? undefined;
}

/** How an operation finds its services. It can find none but those that the guard permitted. */
function findersOf(
  operation: Operation,
  named: string | undefined,
  { permitted }: Admission,
  { configuration, directory }: GuardParts,
): Pick<Call, 'service' | 'services'> {
  const unknown = (): Problem =>
    new Problem(
      'not_found',
      directory.isConsole
        ? `the database has no service named ${quoted(named ?? '')}`
        : `this API serves only ${configuration.name}; \`postern console\` serves every service`,
    );
  const namesAnother = named !== undefined && named !== configuration.name;
  if (namesAnother && !directory.isConsole) throw unknown();
  if (namesAnother && !operation.perService) {
    throw new Problem(
      'not_configured',
      "this needs the service's configuration, so call the service's own API",
    );
  }
  const services: Call['services'] = async () => {
    const found = await directory.find(configuration, permitted);
    if (named !== undefined && found.length === 0) throw unknown();
    return found;
  };
  return {
    services,
    async service() {
      const [one] = named === undefined && directory.isConsole ? [] : await services();
      if (!one)
        throw new Problem('invalid_request', 'say which service is meant, with the parameter `service`');
      return one;
    },
  };
}

/** Refusals are logged, audited and counted towards anomalies, like those of proxied requests. */
export function report(decision: Refused, { log, observers }: Compiled): void {
  const { id: decisionId, status, code, reason, route, identity, client } = decision;
  log.info(
    { decisionId, status, code, reason, route, subject: identity?.subject, ip: client.ip },
    'the HTTP API refused a call',
  );
  for (const observe of observers) observe(decision, undefined);
}

async function run(
  { operation, id }: Match,
  request: IncomingMessage,
  admission: Admission & { readonly decision: Allowed },
  parts: GuardParts,
): Promise<Reply> {
  const { configuration, api, directory } = parts;
  const { decision, rights } = admission;
  const { identity, client } = decision;
  if (!identity) throw new Error('a call was allowed without an identity');
  const { subject, authenticator } = identity;
  const call: Call = {
    ...findersOf(operation, namedService(request), admission, parts),
    configuration,
    isConsole: directory.isConsole,
    rights,
    api,
    identity,
    actor: { subject, authenticator, address: client.ip, userAgent: request.headers['user-agent'] },
    id,
    query: readQuery(queryOf(decision), operation.query),
    body: operation.body && (await readBody(request, operation.body)),
    now: configuration.clock(),
  };
  if (operation.response === 'csv') return csvReply(await operation.run(call));
  return jsonReply(operation.response.parse(await operation.run(call)), operation.status);
}

/** Authorizes a call, and only then reads its input and runs it. */
export async function perform(match: Match, request: IncomingMessage, parts: GuardParts): Promise<Reply> {
  const { configuration } = parts;
  const admission = await admit(match.operation, namedService(request), requestOf(request), parts);
  const { decision } = admission;
  if (!decision.allowed) {
    report(decision, configuration);
    return refusalReply(decision);
  }
  try {
    return await run(match, request, { ...admission, decision }, parts);
  } catch (error) {
    const problem = problemOf(error);
    if (problem?.code === 'forbidden') {
      const refusal = { allowed: false, status: 403, code: problem.code, reason: problem.message } as const;
      report({ ...decision, ...refusal, body: '' }, configuration);
    }
    if (problem) return problemReply(problem, decision.id);
    const stack = error instanceof Error ? error.stack : messageOf(error);
    configuration.log.error({ decisionId: decision.id, error: stack }, 'an operation of the HTTP API failed');
    return problemReply(new Problem('internal_error', 'the call failed; the log has the cause'), decision.id);
  }
}
