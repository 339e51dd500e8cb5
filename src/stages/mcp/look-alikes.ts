// Texts that differ, and that some server takes for the same. Go's JSON decoder reads `Name` and `paramſ` as `name`
// and `params`, others stop at a NUL, and protobuf takes `user_id` for `userId`.
import { isMap } from '../../common/values.js';

const PLAIN = /^[a-z\d_]*$/;
/** Envoy shows a byte that is not UTF-8 as "!", unless it is told to send bytes. */
const MAY_BE_DROPPED = /\0.*|[\p{C}\p{Z}\ufffd!]/gsu;

/** Without letter case, and without what a parser may trim or drop. */
export function fold(text: string): string {
  if (PLAIN.test(text)) return text;
  return text
    .normalize('NFKC')
    .replace(MAY_BE_DROPPED, '')
    .toUpperCase()
    .toLowerCase()
    .replaceAll('i\u0307', 'i');
}

function foldWidely(text: string): string {
  return fold(text).replace(/[_.-]/g, '');
}

/** The name that one of `texts` resembles without being it. */
export function imitatedName(texts: readonly string[], names: readonly string[]): string | undefined {
  const others = new Set(texts.filter((text) => !names.includes(text)).map(foldWidely));
  return others.size === 0 ? undefined : names.find((name) => others.has(foldWidely(name)));
}

/** The step of `path` that a key on the way imitates. A rule would find that key absent, and the server would not. */
export function imitatedStep(root: unknown, [step, ...rest]: readonly string[]): string | undefined {
  if (step === undefined || !isMap(root)) return undefined;
  return (
    imitatedName(Object.keys(root), [step]) ?? imitatedStep(Object.hasOwn(root, step) && root[step], rest)
  );
}

/** Whether a map, at any depth, has two keys that look alike, or one through which JavaScript would inherit others. */
export function hasLookAlikeKeys(value: unknown): boolean {
  if (typeof value !== 'object' || value === null) return false;
  if (isMap(value)) {
    const keys = Object.keys(value);
    if (keys.includes('__proto__') || new Set(keys.map(fold)).size < keys.length) return true;
  }
  return Object.values(value).some(hasLookAlikeKeys);
}
