// Reads the one JSON-RPC message of a request, and refuses whatever a server might read as another.
import { isMap, valueAt } from '../../common/values.js';
import { declaredLength, invalidBody, readJsonBody } from '../../core/body.js';
import type { Denial } from '../../core/denial.js';
import type { McpKind, McpMessage } from '../../core/mcp.js';
import type { Request } from '../../core/request.js';
import { headerMismatch } from './headers.js';
import { hasLookAlikeKeys, imitatedName, imitatedStep } from './look-alikes.js';

const MAX_NAME_LENGTH = 4096;
const MAX_SUBSCRIPTIONS = 100;

/** Where in `params` a method names what it uses. */
type Target = readonly [kind: McpKind, ...path: string[]];

const TARGETS = new Map<string, Target>([
  ['tools/call', ['tool', 'name']],
  ['prompts/get', ['prompt', 'name']],
  ['resources/read', ['resource', 'uri']],
  ['resources/subscribe', ['resource', 'uri']],
  ['subscriptions/listen', ['resource', 'notifications', 'resourceSubscriptions']],
]);
/** Completions show the values that a prompt or a resource takes. By the type of their `ref`. */
const COMPLETED = new Map<unknown, Target>([
  ['ref/prompt', ['prompt', 'ref', 'name']],
  ['ref/resource', ['resource', 'ref', 'uri']],
]);
const COMPLETE = 'completion/complete';
const CHECKED_METHODS = [...TARGETS.keys(), COMPLETE];
const ENVELOPE_KEYS = ['jsonrpc', 'id', 'method', 'params', 'result', 'error'];
const METHODS_WITHOUT_MESSAGE = ['GET', 'HEAD', 'DELETE', 'OPTIONS'];

export const NO_MESSAGE: McpMessage = { method: '', kind: undefined, names: [], arguments: {} };

const UPGRADE: Denial = {
  code: 'invalid_request',
  reason: 'the request asks for an upgrade, after which postern would see no MCP message',
};
const NO_LENGTH: Denial = {
  code: 'invalid_body',
  reason:
    'the body has no Content-Length, so Envoy may have cut it; set allow_partial_message to false in Envoy, and then input.requireLength to false',
  detail: 'The request needs a Content-Length.',
};

function namesAt(params: unknown, path: readonly string[], method: string): readonly string[] | undefined {
  const value = valueAt(params, path);
  const names: unknown = method === 'subscriptions/listen' ? (value ?? []) : [value];
  const isName = (name: unknown): name is string =>
    typeof name === 'string' && name.length <= MAX_NAME_LENGTH;
  return Array.isArray(names) && names.length <= MAX_SUBSCRIPTIONS && names.every(isName) ? names : undefined;
}

function callOf(method: string, params: Record<string, unknown>): McpMessage | Denial {
  const imitatedMethod = imitatedName([method], CHECKED_METHODS);
  if (imitatedMethod) return invalidBody(`has a method that looks like ${imitatedMethod}`);
  if (!CHECKED_METHODS.includes(method)) return { ...NO_MESSAGE, method };
  const target = TARGETS.get(method) ?? COMPLETED.get(valueAt(params, ['ref', 'type']));
  if (!target) return invalidBody('asks to complete neither a prompt nor a resource');

  const [kind, ...path] = target;
  const imitated = imitatedStep(params, path) ?? imitatedStep(params, ['arguments']);
  if (imitated) return invalidBody(`has a key that looks like "${imitated}"`);
  const names = namesAt(params, path, method);
  if (!names) return invalidBody(`has no usable params.${path.join('.')}`);
  const given = params.arguments ?? {};
  if (!isMap(given)) return invalidBody('has arguments that are not an object');
  return { method, kind: names.length > 0 ? kind : undefined, names, arguments: given };
}

function messageOf(value: unknown, request: Request): McpMessage | Denial {
  if (Array.isArray(value)) return invalidBody('is a batch, not one message');
  if (!isMap(value) || Object.keys(value).some((key) => !ENVELOPE_KEYS.includes(key)))
    return invalidBody('has something other than the keys of a JSON-RPC message');
  const { method, params = {}, id } = value;
  const isResponse = 'result' in value || 'error' in value;
  if (isResponse && method === undefined && value.params === undefined)
    return headerMismatch(request, {}) ?? NO_MESSAGE;
  if (isResponse || typeof method !== 'string' || method === '' || method.length > MAX_NAME_LENGTH)
    return invalidBody('is neither a request nor a response');
  if (params !== null && !isMap(params)) return invalidBody('has params that are not an object');
  if (hasLookAlikeKeys(params)) return invalidBody('has keys that look alike');
  const call = callOf(method, params ?? {});
  return 'code' in call ? call : (headerMismatch(request, { id, method, params, call }) ?? call);
}

export function readMessage(request: Request, requireLength: boolean): McpMessage | Denial {
  if (request.headers.has('upgrade')) return UPGRADE;
  const length = declaredLength(request);
  if (METHODS_WITHOUT_MESSAGE.includes(request.method)) {
    if (request.body?.length || (length ?? 0) !== 0)
      return invalidBody(`is not allowed with ${request.method}`);
    return headerMismatch(request, {}) ?? NO_MESSAGE;
  }
  const body = readJsonBody(request, 'mcp');
  if ('code' in body) return body;
  if (length === undefined ? requireLength : length !== request.body?.length) return NO_LENGTH;
  return messageOf(body.value, request);
}
