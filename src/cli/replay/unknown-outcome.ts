export type Cause =
  | 'not_logged'
  | 'damaged'
  | 'version'
  | 'withheld'
  | 'unverified'
  | 'refused_credential'
  | 'authenticator'
  | 'limit'
  | 'block'
  | 'plugin'
  | 'body'
  | 'resource'
  | 'ask'
  | 'unavailable';

/** Why the log does not tell how a request would be decided. */
export class UnknownOutcome {
  readonly cause: Cause;
  /** It names settings, never a value from a request. */
  readonly detail: string;

  constructor(cause: Cause, detail: string) {
    this.cause = cause;
    this.detail = detail;
  }
}

export function withheld(reader: string, value: string): UnknownOutcome {
  return new UnknownOutcome('withheld', `${reader} reads ${value}, which is masked or not logged`);
}
