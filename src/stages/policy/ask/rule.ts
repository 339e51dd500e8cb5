import type * as z from 'zod';
import type { Catalog } from '../../../config/catalog.js';
import type { Setting } from '../../../config/setting.js';
import { type Entity, type Question, questionKey } from '../../../core/question.js';
import type { Expression } from '../cel/expression.js';
import { distinctPaths } from '../reads.js';
import { leaf, type Rule, unevaluated, unmet } from '../rule.js';
import type { Authorizer } from './authorizer.js';
import type { askSchema } from './schema.js';
import { nameFault, nameReader, type Reader, Unaskable, valuesReader } from './values.js';

export interface AskParts {
  readonly authorizers: Catalog<Authorizer>;
  /** `source` stands in for an absent setting. */
  readonly expression: (
    setting: Setting,
    resultFault?: (expression: Expression) => string | undefined,
    source?: string,
  ) => Expression | undefined;
}

/** It never waits: without an answer in the context, it fails with the question that it needs answered. */
function askRule(
  label: string,
  authorizer: Authorizer,
  questionOf: Reader<Question>,
  expressions: readonly Expression[],
): Rule {
  const paths = distinctPaths(expressions.flatMap((each) => each.paths));
  const no = unmet(label);
  const check: Rule['check'] = (context) => {
    let question: Question;
    try {
      question = questionOf(context);
    } catch (error) {
      if (error instanceof Unaskable) return unevaluated(label, error.cause);
      throw error;
    }
    if (!authorizer.protocol.fits(question)) return unevaluated(label, 'the question is too large');
    const key = questionKey(question);
    const answer = context.answers?.get(key)?.answer;
    if (typeof answer === 'boolean') return answer ? undefined : no;
    if (answer)
      return { evaluated: false, unavailable: true, why: `${label} got no answer: ${answer.failed}` };
    const ask = () => authorizer.ask(question, key, context);
    return { evaluated: false, why: `${label} was not asked`, open: { question, key, paths, ask } };
  };
  return {
    ...leaf(
      label,
      paths,
      check,
      expressions.flatMap((each) => each.needs),
    ),
    asks: true,
  };
}

/** Made here so that the closure holds none of the settings. */
function entityReader(
  type: string,
  id: Reader<string>,
  properties: Reader<Entity['properties']>,
): Reader<Entity> {
  return (context) => ({ type, id: id(context), properties: properties(context) });
}

function questionReader(
  authorizer: string,
  parts: { [Key in Exclude<keyof Question, 'authorizer'>]: Reader<Question[Key]> },
): Reader<Question> {
  return (context) => ({
    authorizer,
    subject: parts.subject(context),
    action: parts.action(context),
    resource: parts.resource(context),
    context: parts.context(context),
  });
}

const constant =
  (text: string): Reader<string> =>
  () =>
    text;

export function compileAsk(
  setting: Setting,
  written: z.output<typeof askSchema>,
  parts: AskParts,
): Rule | undefined {
  const authorizer = parts.authorizers.find(setting.at('authorizer'));
  if (!authorizer) return undefined;
  const { protocol } = authorizer;
  const used: (Expression | undefined)[] = [];

  const fixed = (place: Setting, text: string): string => {
    if (!protocol.isOneName(text)) place.mistake('must be one name, without characters such as # or *');
    return text;
  };
  const computed = (what: string, place: Setting, source?: string): Reader<string> | undefined => {
    const expression = parts.expression(place, nameFault, source);
    used.push(expression);
    return expression && nameReader(what, expression, protocol);
  };
  const values = (map: Setting): Reader<Question['context']> =>
    valuesReader(
      map.entries().flatMap(([name, place]) => {
        const expression = parts.expression(place);
        used.push(expression);
        return expression ? [[name, expression] as const] : [];
      }),
    );
  const entity = (key: 'subject' | 'resource'): Reader<Entity> | undefined => {
    const place = setting.at(key);
    if (place.has('properties') && !protocol.takesProperties)
      place.at('properties').keyMistake('OpenFGA takes none; use `context`');
    const id = computed(`the ${key}'s id`, place.at('id'), 'identity.subject');
    const properties = values(place.at('properties'));
    return id && entityReader(fixed(place.at('type'), written[key]?.type ?? 'user'), id, properties);
  };

  const [subject, resource, context] = [entity('subject'), entity('resource'), values(setting.at('context'))];
  const action =
    typeof written.action === 'string'
      ? constant(fixed(setting.at('action'), written.action))
      : computed('the action', setting.at('action').at('expr'));
  if (!subject || !resource || !action || !used.every((each) => each !== undefined)) return undefined;
  const verb = typeof written.action === 'string' ? written.action : 'an action';
  const label = `ask ${written.authorizer} (${verb} on ${written.resource.type})`;
  return askRule(
    label,
    authorizer,
    questionReader(written.authorizer, { subject, action, resource, context }),
    used,
  );
}
