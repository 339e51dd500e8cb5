import { readJsonBody } from '../../core/body.js';
import { mayHaveBody } from './body.js';
import { type Guard, isSafeMethod, passed } from './guard.js';
import type { BodySchema } from './json-schema.js';

export function schemaGuard(schema: BodySchema): Guard {
  return (context) => {
    const { request } = context;
    if (isSafeMethod(request.method) && !mayHaveBody(request)) return undefined;
    const body = readJsonBody(request, 'input.schema');
    if ('code' in body) return body;
    const fault = schema.faultIn(body.value);
    if (!fault) return passed(context, 'schema', 'the body fits the schema');
    return {
      code: 'invalid_body',
      reason: `the body fails input.schema at ${fault.rule}: ${fault.message}`,
      detail: `The body is not valid: ${fault.place || 'it'} ${fault.message}.`,
    };
  };
}
