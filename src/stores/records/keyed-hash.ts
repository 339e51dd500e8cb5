import { createHmac } from 'node:crypto';

/** Stands for a subject without showing it. Each service has its own key. */
export function keyedHash(key: string, text: string): string {
  return createHmac('sha256', key).update(text).digest('hex').slice(0, 32);
}

/** A subject that is known only by its keyed hash, as in an audit event. */
export interface HashedSubject {
  readonly key: string;
  readonly hash: string;
}
