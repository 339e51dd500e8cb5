// JSON.parse keeps the last of two equal keys in silence. Comparing these two counts shows that it did.

/** The number of keys in a JSON text; undefined if it nests more deeply than `maxDepth`. */
export function keysWritten(json: string, maxDepth: number): number | undefined {
  let keys = 0;
  let depth = 0;
  let inString = false;
  for (let index = 0; index < json.length; index++) {
    const character = json[index];
    if (character === '"') inString = !inString;
    else if (inString) index += character === '\\' ? 1 : 0;
    else if (character === ':') keys++;
    else if (character === '}' || character === ']') depth--;
    else if ((character === '{' || character === '[') && ++depth > maxDepth) return undefined;
  }
  return keys;
}

export function keysKept(value: unknown): number {
  if (typeof value !== 'object' || value === null) return 0;
  const children = Object.values(value);
  return children.reduce<number>(
    (sum, child) => sum + keysKept(child),
    Array.isArray(value) ? 0 : children.length,
  );
}
