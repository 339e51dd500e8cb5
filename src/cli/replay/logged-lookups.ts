// The resource and the authorizers' answers, from a log line in place of their servers.

import { type Answer, type Question, questionKey } from '../../core/question.js';
import type { Stage } from '../../core/snapshot.js';
import { digestOf } from '../../observers/telemetry/replay-format.js';
import type { Reads } from '../../stages/policy/reads.js';
import { resourceStageFrom } from '../../stages/resource/index.js';
import { UNUSED_URL } from '../simulation/without-secrets.js';
import { type LoggedRequest, loggedRequestOf } from './logged-request.js';
import { UnknownOutcome } from './unknown-outcome.js';

const RESOURCE = new UnknownOutcome('resource', 'the route fetches a resource that is not in the log');

/** `reads` are those of all the candidate's policies. */
export function loggedResource(real: Stage, reads: Reads): Stage {
  // An empty name stands for the resource as a whole, which is never logged.
  const fieldsRead = reads.paths
    .filter(([variable]) => variable === 'resource')
    .map(([, field = '']) => field);
  return resourceStageFrom(real, ({ url, params }, context) => {
    const request = loggedRequestOf(context);
    const logged = request.line.replay.resource;
    // A URL that has a variable is not known here, but for its parameters.
    const isSame = url.startsWith(UNUSED_URL)
      ? logged?.params === digestOf(params)
      : logged?.url === digestOf(url);
    if (!isSame) request.abort(RESOURCE);
    if (!isSame || !logged?.values) return { kind: 'missing' };
    for (const field of fieldsRead)
      if (!logged.fields?.includes(field)) request.unknown.push(['resource', field]);
    return { kind: 'found', attributes: logged.values };
  });
}

export function loggedAnswer(request: LoggedRequest, question: Question): Answer {
  const key = questionKey(question);
  const logged = request.line.replay.answers?.find(([each]) => each === key);
  if (!logged)
    request.abort(
      new UnknownOutcome(
        'ask',
        `a policy asks ${question.authorizer} a question whose answer is not in the log`,
      ),
    );
  return logged?.[1] ?? { failed: 'the call failed at the time' };
}
