import { hash } from 'node:crypto';

/** 132 bits. */
export const KEY_LENGTH = 22;

/** A short name for whoever is counted. It shows nothing of the parts, and no other parts can be made to give it. */
export function counterKey(...parts: readonly (string | readonly string[])[]): string {
  return hash('sha256', JSON.stringify(parts), 'base64url').slice(0, KEY_LENGTH);
}
