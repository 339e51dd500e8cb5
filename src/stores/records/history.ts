/** Hexadecimal digits in one stamp. The database's trigger makes them, so this never changes. */
const STAMP_LENGTH = 8;

/**
 * A service's latest change. A failover or a restore can lose changes, and their revision numbers are then
 * used again. So each revision also has a random stamp.
 */
export interface Head {
  readonly revision: number;
  /** The stamps of the latest revisions, newest first. */
  readonly history: string;
}

export const BEFORE_ANY_CHANGE: Head = { revision: 0, history: '' };

/** Whether `later` is `earlier` with only changes added. False also if it is too far ahead to tell. */
export function continues(earlier: Head, later: Head): boolean {
  if (earlier.revision === 0) return true;
  const at = (later.revision - earlier.revision) * STAMP_LENGTH;
  return at >= 0 && later.history.slice(at, at + STAMP_LENGTH) === earlier.history.slice(0, STAMP_LENGTH);
}

/** With only the stamps that `continues` needs for a head at `revision` or later. */
export function trimmedTo(revision: number, head: Head): Head {
  return { ...head, history: head.history.slice(0, (head.revision - revision + 1) * STAMP_LENGTH) };
}
