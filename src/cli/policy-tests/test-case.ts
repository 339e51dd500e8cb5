import type { Path } from '../../config/findings.js';
import type { Decision } from '../../core/decision.js';
import type { Scenario } from './scenario.js';

interface Named {
  readonly name: string;
  /** Where in its file it is written. */
  readonly path: Path;
}

export interface RunnableCase extends Named {
  /** The method and URL. */
  readonly request: string;
  readonly scenario: Scenario;
  /** Whether it expects a denial without naming the cause. */
  readonly takesAnyDenial?: boolean;
  /** What is wrong with the decision; nothing if the case passes. */
  readonly check: (decision: Decision) => string[];
}

/** A row of the matrix for which there is no request. It fails. */
export interface ImpossibleCase extends Named {
  readonly problem: string;
}

export type TestCase = RunnableCase | ImpossibleCase;
