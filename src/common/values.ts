export function isMap(value: unknown): value is Record<string, unknown> {
  return typeof value === 'object' && value !== null && !Array.isArray(value);
}

/** A copy that keeps nothing else alive. Text cut from a request holds on to the whole message: copy it before caching it. */
export function detached(text: string): string {
  return Buffer.from(text, 'utf8').toString('utf8');
}

/** What these keys lead to through maps. Inherited members, such as `constructor`, are not there. */
export function valueAt(root: unknown, keys: readonly string[]): unknown {
  let value = root;
  for (const key of keys) value = isMap(value) && Object.hasOwn(value, key) ? value[key] : undefined;
  return value;
}

export function shortened(text: string, maxLength: number): string {
  return text.length > maxLength ? `${text.slice(0, maxLength)}…` : text;
}

export function unicodeEscape(character: string): string {
  return `\\u${character.charCodeAt(0).toString(16).padStart(4, '0')}`;
}

/** A caller's text made fit for a message: quoted, escaped and cut to length. */
export function quoted(text: string, maxLength = 120): string {
  return JSON.stringify(shortened(text, maxLength));
}
