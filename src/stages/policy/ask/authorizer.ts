import { messageOf } from '../../../common/errors.js';
import { callHttp, type HttpReply } from '../../../common/http-client.js';
import type { MaybePromise } from '../../../common/maybe-promise.js';
import { isMap } from '../../../common/values.js';
import type { Build } from '../../../config/build.js';
import { type ClientTls, compileClientTls } from '../../../config/client-tls.js';
import { warnOfPlainHttp } from '../../../config/outside-url.js';
import type { Setting } from '../../../config/setting.js';
import type { Context } from '../../../core/context.js';
import { cacheMeter, traced } from '../../../core/environment.js';
import type { Answer, Question } from '../../../core/question.js';
import { MAX_CALLS_IN_FLIGHT, SharedCalls } from '../../../core/shared-calls.js';
import { type Protocol, protocolOf } from './protocols.js';
import { type AuthorizerSettings, authorizerSchema } from './schema.js';

const MAX_REPLY_BYTES = 64 * 1024;
const BUSY: Answer = { failed: `${MAX_CALLS_IN_FLIGHT} calls are already under way` };

function jsonIn(body: Buffer): unknown {
  try {
    return JSON.parse(body.toString());
  } catch {
    return undefined;
  }
}

function answerIn({ status, body }: HttpReply, protocol: Protocol): Answer {
  const reply = jsonIn(body);
  if (status === 200)
    return isMap(reply) ? protocol.answer(reply) : { failed: 'the response is not a JSON object' };
  // An error's message may quote the question. OpenFGA's code does not.
  const code = isMap(reply) && /^[a-z_]{1,64}$/.test(String(reply.code ?? '')) ? ` ${reply.code}` : '';
  const hint = status === 401 || status === 403 ? "; check postern's credential in `headers`" : '';
  return { failed: `it responded with ${status}${code}${hint}` };
}

/** Each has its own cache and calls, so that a slow one holds up no other. */
export class Authorizer {
  readonly protocol: Protocol;
  readonly #settings: AuthorizerSettings;
  readonly #tls: ClientTls | undefined;
  readonly #calls: SharedCalls<Answer>;
  readonly #count: (result: 'allowed' | 'denied' | 'failed') => void;

  constructor(
    name: string,
    settings: AuthorizerSettings,
    tls: ClientTls | undefined,
    { clock, metrics }: Build,
  ) {
    this.protocol = protocolOf(settings);
    this.#settings = settings;
    this.#tls = tls;
    this.#calls = new SharedCalls(clock, cacheMeter(metrics, 'authorizer'));
    const calls = metrics.counter('postern_authorizer_calls_total', 'Calls to an authorizer.', [
      'authorizer',
      'result',
    ]);
    const counters = {
      allowed: calls.with(name, 'allowed'),
      denied: calls.with(name, 'denied'),
      failed: calls.with(name, 'failed'),
    };
    this.#count = (result) => counters[result].add();
  }

  /** It never rejects. */
  ask(question: Question, key: string, context: Context): MaybePromise<Answer> {
    const shared = this.#calls.get(key, this.#settings.cache || 0, async () => {
      const value = await this.#call(question, context);
      if (typeof value === 'boolean') this.#count(value ? 'allowed' : 'denied');
      else this.#count('failed');
      return { value, bytes: typeof value === 'boolean' ? 0 : undefined };
    });
    if (shared === undefined) this.#count('failed');
    return shared ?? BUSY;
  }

  async #call(question: Question, { span, decisionId }: Context): Promise<Answer> {
    const { url, timeout } = this.#settings;
    const headers = {
      accept: 'application/json',
      'content-type': 'application/json',
      'x-request-id': decisionId,
      ...this.#settings.headers,
    };
    const body = JSON.stringify(this.protocol.body(question));
    const attributes = { 'postern.authorizer': question.authorizer, 'server.address': new URL(url).hostname };
    try {
      // A failure is thrown inside the span, so that the span shows it.
      return await traced(span, 'ask authorizer', attributes, async () => {
        const call = {
          method: 'POST',
          headers,
          body,
          tls: this.#tls,
          timeoutMs: timeout,
          maxBytes: MAX_REPLY_BYTES,
        };
        const answer = answerIn(await callHttp(url, call), this.protocol);
        if (typeof answer !== 'boolean') throw new Error(answer.failed);
        return answer;
      });
    } catch (error) {
      return { failed: messageOf(error) };
    }
  }
}

export function compileAuthorizer(definition: Setting, name: string, build: Build): Authorizer | undefined {
  const settings = definition.parse(authorizerSchema);
  if (!settings) return undefined;
  const tls = compileClientTls(definition, build);
  const authorizer = build.keep(
    ['authorizer', name, settings, tls],
    () => new Authorizer(name, settings, tls, build),
  );
  const [shape, example] = authorizer.protocol.path;
  if (!shape.test(new URL(settings.url).pathname))
    definition.at('url').warn(`is called as it is written, and usually ends in ${example}`);
  warnOfPlainHttp(definition.at('url'), settings.url);
  return authorizer;
}
