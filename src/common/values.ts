export function isMap(value: unknown): value is Record<string, unknown> {
  return typeof value === 'object' && value !== null && !Array.isArray(value);
}

/** A copy that keeps nothing else alive. Text cut from a request holds on to the whole message: copy it before caching it. */
export function detached(text: string): string {
  return Buffer.from(text, 'utf8').toString('utf8');
}

/** A caller's text made fit for a message: quoted, escaped and cut to length. */
export function quoted(text: string, maxLength = 120): string {
  return JSON.stringify(text.length > maxLength ? `${text.slice(0, maxLength)}…` : text);
}
