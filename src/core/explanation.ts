export type StageName =
  | 'route'
  | 'guard'
  | 'authenticate'
  | 'block'
  | 'mcp'
  | 'limit'
  | 'resource'
  | 'policy'
  | 'plugin'
  | 'forward';

/** One thing that a stage found. It holds no credential. */
export interface ExplanationStep {
  readonly stage: StageName;
  /** `shadow` would have failed; `note` decides nothing. */
  readonly outcome: 'pass' | 'fail' | 'shadow' | 'note';
  /** The route, authenticator, limit, policy or plugin, by its name in the configuration. */
  readonly name?: string | undefined;
  readonly text: string;
  /** The values that the stage saw. */
  readonly values?: Readonly<Record<string, unknown>> | undefined;
  /** How far inside other steps this one is, as a policy is inside `anyOf`. */
  readonly depth?: number | undefined;
}

export type Explain = (step: ExplanationStep) => void;
