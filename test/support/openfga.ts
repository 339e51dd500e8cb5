// A stand-in for OpenFGA's Check API. A test holds it, and postern's calls, to what @openfga/sdk sends and reads.
import type { CheckRequest, CheckResponse, ValidationErrorMessageResponse } from '@openfga/sdk';
import { startUpstream, type Upstream } from './upstream.js';

export const STORE_ID = '01ARZ3NDEKTSV4RRFFQ69G5FAV';

const FIELDS: (keyof CheckRequest)[] = [
  'tuple_key',
  'contextual_tuples',
  'authorization_model_id',
  'trace',
  'context',
  'consistency',
];

export interface OpenFga extends Upstream {
  checkUrl: string;
  /** Each as "user relation object". */
  tuples: string[];
  /** The questions so far, in the same form. */
  asked: string[];
  /** Questions that hold this text get a 500. */
  failsOn?: string;
}

export async function startOpenFga(...tuples: string[]): Promise<OpenFga> {
  const upstream = await startUpstream(({ method, path, body }, response) => {
    const reply = (status: number, value: CheckResponse | ValidationErrorMessageResponse | object) =>
      response.writeHead(status, { 'content-type': 'application/json' }).end(JSON.stringify(value));
    if (method !== 'POST' || path !== `/stores/${STORE_ID}/check`)
      return reply(404, { code: 'undefined_endpoint' });
    const request: CheckRequest = JSON.parse(body.toString());
    const { user, relation, object } = request.tuple_key;
    const question = `${user} ${relation} ${object}`;
    fga.asked.push(question);
    const isValid =
      Object.keys(request).every((key) => FIELDS.includes(key as keyof CheckRequest)) &&
      /^[^\s:#]+:[^\s:#]+(#[^\s:#]+)? [^\s:#@]{1,50} [^\s:#]+:[^\s:#]+$/.test(question);
    if (!isValid) return reply(400, { code: 'validation_error', message: `invalid tuple ${question}` });
    if (fga.failsOn !== undefined && question.includes(fga.failsOn))
      return reply(500, { code: 'internal_error', message: question });
    return reply(200, { allowed: fga.tuples.includes(question), resolution: '' });
  });
  const fga: OpenFga = {
    ...upstream,
    checkUrl: `${upstream.url}/stores/${STORE_ID}/check`,
    tuples,
    asked: [],
  };
  return fga;
}
