import { suggestion } from '../../common/suggest.js';
import type { Context } from '../../core/context.js';
import { DENIALS, type Refusal } from '../../core/denial.js';
import type { Log } from '../../core/environment.js';
import type { PluginContext, PluginOutcome, PluginRequest } from './api.js';
import {
  addResponseHeader,
  checkedResponse,
  removeUpstreamHeader,
  setResponseHeader,
  setUpstreamHeader,
} from './edits.js';
import { readOnly, requestView, withoutRequestText } from './views.js';

const MAX_DETAIL_LENGTH = 1000;

export interface Call {
  readonly ended: boolean;
  /** Whether `next` has been called. */
  readonly continued: boolean;
  refuse(refusal: Refusal): PluginOutcome;
}

interface Own {
  readonly name: string;
  readonly options: PluginContext['options'];
  readonly log: Log;
}

/** All that a plugin sees of a request. Its methods work unbound, so a plugin may destructure it. */
export function pluginContext(context: Context, call: Call, { name, options, log }: Own): PluginContext {
  let request: PluginRequest | undefined;
  // A late call is ignored: it comes from a stray callback, where a throw would end the process.
  const mayEditRequest = (): boolean => {
    if (call.continued && !call.ended) throw new TypeError('upstream headers must be changed before next()');
    return !call.ended;
  };

  return Object.freeze<PluginContext>({
    options,
    log,
    decisionId: context.decisionId,
    route: context.routeName ?? '',
    params: Object.freeze({ ...context.params }),
    get request() {
      request ??= requestView(context);
      return request;
    },
    get identity() {
      return readOnly(context.identity);
    },
    get resource() {
      return readOnly(context.resource);
    },
    setUpstreamHeader(header, value) {
      if (mayEditRequest()) setUpstreamHeader(context, header, value);
    },
    removeUpstreamHeader(header) {
      if (mayEditRequest()) removeUpstreamHeader(context, header);
    },
    setResponseHeader(header, value) {
      if (!call.ended) setResponseHeader(context, header, value);
    },
    addResponseHeader(header, value) {
      if (!call.ended) addResponseHeader(context, header, value);
    },
    deny(code, { reason, detail } = {}) {
      if (!Object.hasOwn(DENIALS, code))
        throw new TypeError(`deny() needs a denial code${suggestion(String(code), Object.keys(DENIALS))}`);
      const why = reason === undefined ? '' : `: ${withoutRequestText(String(reason), context)}`;
      return call.refuse({
        code,
        reason: `plugin "${name}" refused${why}`,
        detail: detail === undefined ? undefined : String(detail).slice(0, MAX_DETAIL_LENGTH).toWellFormed(),
      });
    },
    respond: (response) =>
      call.refuse({ reason: `plugin "${name}" answered`, response: checkedResponse(response) }),
  });
}
