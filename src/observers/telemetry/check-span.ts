import { ROOT_CONTEXT, type Span, SpanKind, SpanStatusCode, type Tracer, trace } from '@opentelemetry/api';
import type { Masking } from '../../common/masking.js';
import type { Decision } from '../../core/decision.js';
import type { CheckSpan } from './check-trace.js';
import { forOutput } from './decision-line.js';
import { mcpFields } from './mcp-fields.js';

export const CHECK_SPAN_NAME = 'envoy.service.auth.v3.Authorization/Check';

const NAME_ATTRIBUTES = {
  tool: 'gen_ai.tool.name',
  prompt: 'gen_ai.prompt.name',
  resource: 'mcp.resource.uri',
};

/** A Check's span. Children name it as their parent outright: async context tracking would slow every promise. */
export class RecordedCheck implements CheckSpan {
  readonly #tracer: Tracer;
  readonly #span: Span;

  constructor(tracer: Tracer, span: Span) {
    this.#tracer = tracer;
    this.#span = span;
  }

  async child<T>(
    name: string,
    attributes: Readonly<Record<string, string | number>>,
    work: () => Promise<T>,
  ): Promise<T> {
    const child = this.#tracer.startSpan(
      name,
      { kind: SpanKind.CLIENT, attributes },
      trace.setSpan(ROOT_CONTEXT, this.#span),
    );
    try {
      return await work();
    } catch (error) {
      child.setStatus({ code: SpanStatusCode.ERROR });
      throw error;
    } finally {
      child.end();
    }
  }

  end(decision: Decision, masking: Masking): void {
    const { request, identity, code } = decision;
    this.#span.setAttributes({
      'http.request.method': forOutput(masking, 'method', request.method),
      'server.address': forOutput(masking, 'host', decision.host),
      'url.path': forOutput(masking, 'path', decision.path),
      'client.address': forOutput(masking, 'ip', decision.client.ip),
      'enduser.id': forOutput(masking, 'subject', identity?.subject),
      'postern.decision_id': decision.id,
      'postern.allowed': decision.allowed,
      'postern.status': decision.status,
      'postern.code': code,
      'postern.route': decision.route,
      'postern.authenticator': identity?.authenticator,
      'postern.shadow': decision.shadow?.code,
    });
    const call = mcpFields(decision.mcp, masking);
    if (call) {
      this.#span.setAttributes({
        'mcp.method.name': call.method,
        ...(call.kind && { [NAME_ATTRIBUTES[call.kind]]: call.name }),
        'gen_ai.tool.call.arguments': JSON.stringify(call.arguments),
      });
    }
    // A refusal is postern working; only its own failures are errors.
    if (code === 'internal_error' || code === 'unavailable')
      this.#span.setStatus({ code: SpanStatusCode.ERROR, message: code });
    this.#span.end();
  }
}
