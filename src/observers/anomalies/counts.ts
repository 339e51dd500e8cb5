import type { Block, BlockCause } from './block-list.js';
import type { AnomalyKind } from './kinds.js';

/** Some refusals of one caller and kind, with the rules that they are counted by. */
export interface Entry {
  readonly key: string;
  readonly kind: AnomalyKind;
  readonly count: number;
  readonly threshold: number;
  readonly windowMs: number;
  /** Undefined if the caller is not to be blocked. */
  readonly block: { readonly durationMs: number; readonly cause: BlockCause } | undefined;
}

/** A caller's count once an entry is added. */
export interface CountResult {
  readonly windowStart: number;
  readonly count: number;
  /** The count is past the threshold, and this replica is the one to say so. */
  readonly raisesAlert: boolean;
  /** The block that this entry began. */
  readonly block: Block | undefined;
}
