import * as z from 'zod';
import { clientTlsShape } from '../../../config/client-tls.js';
import { duration, headerName, headerValue, httpUrl, name, orFalse, text } from '../../../config/schemas.js';

const callShape = {
  headers: z
    .record(headerName, headerValue)
    .optional()
    .describe("Sent with each call, such as postern's credential."),
  timeout: duration({ min: 1, max: 60_000 }).prefault('500ms').describe('How long the whole call may take.'),
  cache: orFalse(duration()).optional().describe('How long a yes or a no is reused; by default it is not.'),
  ...clientTlsShape,
};

export const authorizerSchema = z
  .discriminatedUnion('type', [
    z.strictObject({
      type: z.literal('authzen').describe('A decision point that speaks AuthZEN 1.0, such as Cerbos.'),
      url: httpUrl.describe('In full: http://cerbos:3592/access/v1/evaluation.'),
      ...callShape,
    }),
    z.strictObject({
      type: z.literal('openfga').describe("OpenFGA's own Check API."),
      url: httpUrl.describe('In full: http://openfga:8080/stores/STORE_ID/check.'),
      model: text.optional().describe("The authorization model's id; by default the store's latest."),
      ...callShape,
    }),
  ])
  .describe('A server that `ask` rules put their questions to.');

export type AuthorizerSettings = z.output<typeof authorizerSchema>;

const expression = z.union([text, z.boolean(), z.number()]);
const values = z.record(z.string(), expression).optional();

const entity = z.strictObject({
  type: text.describe('Its type, such as user or document.'),
  id: expression.describe('CEL that gives its id.'),
  properties: values.describe('For AuthZEN: names, each with CEL that gives its value.'),
});

export const askSchema = z.strictObject({
  authorizer: name.describe('One of `authorizers`.'),
  subject: entity.optional().describe('Who acts; by default { type: user, id: identity.subject }.'),
  action: z
    .union([text, z.strictObject({ expr: text.describe('CEL that gives the action.') })])
    .describe("AuthZEN's action, or OpenFGA's relation."),
  resource: entity.describe('What is acted on.'),
  context: values.describe('Names, each with CEL that gives its value.'),
});
