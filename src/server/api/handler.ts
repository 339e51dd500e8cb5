import type { IncomingMessage } from 'node:http';
import { quoted } from '../../common/values.js';
import type { Compiled } from '../../compile/compile.js';
import { perform } from './call.js';
import { CONSOLE_FILES, readConsoleFile } from './console-files.js';
import type { Directory } from './directory.js';
import type { FailureLimit } from './failures.js';
import { answerLogin } from './login.js';
import { OPENAPI_PATH, openApiDocument } from './openapi.js';
import { OPERATIONS } from './operations/index.js';
import { Problem } from './problems.js';
import { jsonReply, problemReply, type Reply } from './reply.js';
import { isKnownHost, operationsAt } from './routing.js';

export interface ServerState {
  readonly configuration: Compiled;
  readonly failures: FailureLimit;
  readonly directory: Directory;
  readonly overloaded: boolean;
}

function notAllowed(methods: readonly string[]): Reply {
  const allow = methods.join(', ');
  return problemReply(new Problem('method_not_allowed', `this path takes ${allow}`), undefined, { allow });
}

/** The console and the API's description are open to read. Everything else goes through the guard. */
export async function handle(request: IncomingMessage, state: ServerState): Promise<Reply> {
  const { configuration, failures, directory, overloaded } = state;
  const { api } = configuration;
  if (!api) return problemReply(new Problem('unavailable', 'the HTTP API is closing'));
  if (overloaded) return problemReply(new Problem('unavailable', 'too many calls are under way'));
  const host = request.headers.host ?? '';
  if (!isKnownHost(host, api.hosts))
    return problemReply(new Problem('unknown_host', `the host ${quoted(host)} is not among api.hosts`));

  const path = request.url?.split('?', 1)[0] ?? '';
  const method = request.method === 'HEAD' ? 'GET' : request.method;
  const file = CONSOLE_FILES.get(path);
  if ((file || path === OPENAPI_PATH) && method !== 'GET') return notAllowed(['GET']);
  if (file) return { status: 200, headers: { 'content-type': file.type }, body: await readConsoleFile(file) };
  if (path === OPENAPI_PATH) return jsonReply(openApiDocument(api, configuration.authenticators));

  const parts = { configuration, api, failures, directory };
  const login = await answerLogin(path, request, parts);
  if (login) return login;

  const matches = operationsAt(path, OPERATIONS);
  const match = matches.find(({ operation }) => operation.method === method);
  if (match)
    return {
      ...(await perform(match, request, parts)),
      operation: match.operation.name,
    };
  if (matches.length > 0) return notAllowed(matches.map(({ operation }) => operation.method));
  return problemReply(new Problem('not_found', `no operation has this path; ${OPENAPI_PATH} lists them`));
}
