// How each kind of authorizer is asked, and how it answers.
import type { CheckRequest, CheckResponse } from '@openfga/sdk';
import { valueAt } from '../../../common/values.js';
import type { Answer, Question } from '../../../core/question.js';
import type { AuthorizerSettings } from './schema.js';

export interface Protocol {
  /** What its URL should match, and an example. */
  readonly path: readonly [RegExp, string];
  readonly takesProperties: boolean;
  /** Whether a text is sure to name one thing, and not a set of them. */
  readonly isOneName: (text: string) => boolean;
  /** Whether the server takes a question of this size. */
  readonly fits: (question: Question) => boolean;
  readonly body: (question: Question) => object;
  readonly answer: (reply: Readonly<Record<string, unknown>>) => Answer;
}

const MAX_QUESTION_BYTES = 64 * 1024;

const isSmall = (question: Question): boolean =>
  Buffer.byteLength(JSON.stringify(question)) <= MAX_QUESTION_BYTES;

const authzen: Protocol = {
  path: [/\/evaluations?$/, '/access/v1/evaluation'],
  takesProperties: true,
  // A relationship engine behind AuthZEN reads `*` as everyone, and `eng#member` as a group's members.
  isOneName: (text) => text !== '*' && !/#[^#@]+$|:\*$|\p{Cc}/u.test(text),
  fits: isSmall,
  body: ({ subject, action, resource, context }) => ({
    subject,
    action: { name: action },
    resource,
    context,
  }),
  answer(reply) {
    if (typeof reply.decision !== 'boolean')
      return { failed: 'the response has no `decision` of true or false' };
    // Some servers answer no when they could not decide, and `not` must not take that for a no.
    if (valueAt(reply, ['context', 'error'])) return { failed: 'the response reports an error' };
    const obligations = valueAt(reply, ['context', 'obligations']);
    if (Object.keys(obligations ?? {}).length > 0)
      return { failed: 'the response has obligations, which postern cannot meet' };
    return reply.decision;
  },
};

function openfga(model: string | undefined): Protocol {
  const tuple = ({ subject, action, resource }: Question): CheckRequest['tuple_key'] => ({
    user: `${subject.type}:${subject.id}`,
    relation: action,
    object: `${resource.type}:${resource.id}`,
  });
  return {
    path: [/\/stores\/[^/]+\/check$/, '/stores/STORE_ID/check'],
    takesProperties: false,
    isOneName: (text) => !/[#*:\s\p{Cc}]/u.test(text),
    // OpenFGA's own maximums. It would answer 400, and the caller's input would look like an outage.
    fits(question) {
      const { user, relation, object } = tuple(question);
      return (
        Buffer.byteLength(user) <= 512 &&
        relation.length <= 50 &&
        Buffer.byteLength(object) <= 256 &&
        isSmall(question)
      );
    },
    body: (question): CheckRequest => ({
      tuple_key: tuple(question),
      authorization_model_id: model,
      context: question.context,
    }),
    answer: ({ allowed }: CheckResponse) =>
      typeof allowed === 'boolean' ? allowed : { failed: 'the response has no `allowed` of true or false' },
  };
}

export function protocolOf(settings: AuthorizerSettings): Protocol {
  return settings.type === 'openfga' ? openfga(settings.model) : authzen;
}
