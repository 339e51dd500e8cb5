import { hash } from 'node:crypto';

export interface Entity {
  readonly type: string;
  readonly id: string;
  readonly properties?: Readonly<Record<string, unknown>> | undefined;
}

/** What an `ask` rule wants to know from an authorizer. */
export interface Question {
  readonly authorizer: string;
  readonly subject: Entity;
  readonly action: string;
  readonly resource: Entity;
  readonly context: Readonly<Record<string, unknown>> | undefined;
}

/** Yes, no, or why there is neither. The cause holds none of the request's values. */
export type Answer = boolean | { readonly failed: string };

export interface AnsweredQuestion {
  readonly answer: Answer;
  /** The values that the question was made from, as CEL names them. */
  readonly paths: readonly (readonly string[])[];
}

/** Equal for equal questions. Logs hold it, so it must not change between releases. */
export function questionKey({ authorizer, subject, action, resource, context }: Question): string {
  const parts = (entity: Entity): unknown[] => [entity.type, entity.id, entity.properties];
  return hash(
    'sha256',
    JSON.stringify([authorizer, parts(subject), action, parts(resource), context]),
    'base64url',
  );
}
