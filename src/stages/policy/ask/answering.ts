// Rules never wait. They are checked, the one question that matters is asked, and they are checked again.
import { andThen, type MaybePromise } from '../../../common/maybe-promise.js';
import type { Context } from '../../../core/context.js';
import type { Answer } from '../../../core/question.js';
import type { OpenQuestion, Rule } from '../rule.js';

export const MAX_QUESTIONS = 32;

export interface RequiredRule {
  readonly rule: Rule;
  readonly shadow: boolean;
}

/** None if the request is refused already. Shadow rules come last, and only the first that fails is reported. */
function nextQuestion(required: readonly RequiredRule[], context: Context): OpenQuestion | undefined {
  let open: OpenQuestion | undefined;
  for (const { rule, shadow } of required) {
    const failure = shadow ? undefined : rule.check(context);
    if (failure && !failure.open) return undefined;
    open ??= failure?.open;
  }
  if (open || context.shadow) return open;
  for (const { rule, shadow } of required) {
    const failure = shadow ? rule.check(context) : undefined;
    if (failure) return failure.open;
  }
  return undefined;
}

function answerTo({ question, ask }: OpenQuestion, context: Context): MaybePromise<Answer> {
  if (context.cancellation?.cancelled) return { failed: 'the proxy has cancelled the Check' };
  if ((context.answers?.size ?? 0) >= MAX_QUESTIONS)
    return { failed: `a request may ask at most ${MAX_QUESTIONS} questions` };
  return context.answerer ? context.answerer(question) : ask();
}

/** Fills `context.answers` with what the rules need, one question at a time. */
export function answerQuestions(required: readonly RequiredRule[], context: Context): MaybePromise<void> {
  const open = nextQuestion(required, context);
  if (!open) return undefined;
  return andThen(answerTo(open, context), (answer) => {
    context.answers ??= new Map();
    context.answers.set(open.key, { answer, paths: open.paths });
    return answerQuestions(required, context);
  });
}
