import * as z from 'zod';
import { clientTlsShape } from '../../../config/client-tls.js';
import { duration, headerName, headerValue, httpUrl, name, orFalse, text } from '../../../config/schemas.js';

const callShape = {
  headers: z
    .record(headerName, headerValue)
    .optional()
    .describe(
      "Headers to send with each call, such as postern's credential. postern adds the decision's id as X-Request-ID, and sends none of the caller's headers.",
    ),
  timeout: duration({ min: 1, max: 60_000 })
    .prefault('500ms')
    .describe(
      "The maximum time for one call, up to 60s. Keep the sum for a route below Envoy's ext_authz timeout.",
    ),
  cache: orFalse(duration())
    .optional()
    .describe(
      'How long postern reuses a yes or a no, and so how long a changed permission can take to apply. Failures are never cached. The default is no cache.',
    ),
  ...clientTlsShape,
};

export const authorizerSchema = z
  .discriminatedUnion('type', [
    z.strictObject({
      type: z.literal('authzen').describe('A decision point that speaks AuthZEN 1.0, such as Cerbos.'),
      url: httpUrl.describe(
        'The full URL of the evaluation endpoint, such as http://cerbos:3592/access/v1/evaluation.',
      ),
      ...callShape,
    }),
    z.strictObject({
      type: z.literal('openfga').describe("OpenFGA's own Check API."),
      url: httpUrl.describe(
        'The full URL of the Check endpoint, such as http://openfga:8080/stores/STORE_ID/check.',
      ),
      model: text
        .optional()
        .describe("The id of the authorization model. The default is the store's latest model."),
      ...callShape,
    }),
  ])
  .describe('A server that `ask` rules can call.');

export type AuthorizerSettings = z.output<typeof authorizerSchema>;

const expression = z.union([text, z.boolean(), z.number()]);
const values = z.record(z.string(), expression).optional();

const entity = z.strictObject({
  type: text.describe('Its type, such as user or document.'),
  id: expression.describe('A CEL expression that gives its id.'),
  properties: values.describe(
    'Only for AuthZEN: a map from names to CEL expressions. A null result is left out.',
  ),
});

export const askSchema = z.strictObject({
  authorizer: name.describe('The name of an entry in `authorizers`.'),
  subject: entity.optional().describe('Who acts. The default is `{ type: user, id: identity.subject }`.'),
  action: z
    .union([text, z.strictObject({ expr: text.describe('A CEL expression that gives the action.') })])
    .describe("AuthZEN's action, or OpenFGA's relation."),
  resource: entity.describe('The object of the action.'),
  context: values.describe(
    "A map from names to CEL expressions, which OpenFGA's conditions can read too. A null result is left out.",
  ),
});
