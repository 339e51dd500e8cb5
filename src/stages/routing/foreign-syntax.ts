// What is a pattern to Istio, Envoy, OPA or a web framework, and plain text to postern. Such a route loads, but the
// requests that it was meant for go to another route.
import { quoted } from '../../common/values.js';
import type { RequestCondition } from './conditions.js';

type Advice = readonly [looksLike: RegExp, fix: string];

const SEGMENT_ADVICE: readonly Advice[] = [
  [
    /<[\w:-]+>|^\[\[?(?:\.\.\.)?[A-Za-z_]\w*\]\]?$|[.(-]:[A-Za-z_]/,
    'write a parameter as a whole segment, {name}',
  ],
  [/^\.\.\.$|^\.\+\$?$|^\(\.\+\)\$?$/, 'write {**name} for the rest of a path'],
  [/\||,$/, 'write a route for each choice'],
  [/\[.+\]|\^|\.\+|[)\]]\+|\$$/, '`match` takes no regular expression; write {name} or {name:int}'],
];

const TESTED_BY_WHEN = 'values are compared exactly; test a pattern with `when` in `require`';

const VALUE_ADVICE: readonly Advice[] = [
  [/^\*$/, 'to demand any value, test for it with `when` in `require`'],
  [/^\*(?!\/\*$)|(?<!^\*\/)\*$|\.[*+]|^\^|\$$|\\[dw.]|\[.+\][*+{]|\[\w-\w/, TESTED_BY_WHEN],
  [/^\(?[\w.-]+(?:\|[\w.-]+)+\)?$/, 'write several values as a list'],
  [/^[!~]./, TESTED_BY_WHEN],
];

const ESCAPED_VALUE: Advice = [
  /%[\da-f]{2}/i,
  'a parameter is decoded before it is compared, so write it decoded',
];

function takenLiterally(text: string, advice: readonly Advice[]): string | undefined {
  const fix = advice.find(([looksLike]) => looksLike.test(text))?.[1];
  return fix && `${quoted(text)} is taken literally: ${fix}`;
}

/** For a `match` that has no mistake. */
export function* matchWarnings(match: string): Generator<string> {
  const [methods = '', ...segments] = match.trim().split('/');
  if (methods.includes('CONNECT'))
    yield 'a CONNECT tunnel has no path, so it is refused whatever the routes say; for a WebSocket write GET, also over HTTP/2';
  if (match !== match.normalize())
    yield 'has an accent as a separate character, which few clients send; type the letter again, or percent-encode it';
  const [literal] = segments.flatMap((segment) => takenLiterally(segment, SEGMENT_ADVICE) ?? []);
  if (literal) yield `${literal}. If you mean this text, percent-encode its punctuation`;
}

export function* conditionWarnings({ in: place, name, values }: RequestCondition): Generator<string> {
  if (place === 'header' && name === 'host')
    yield '"host" never matches: Envoy sends the host apart; use `hosts`';
  if (name.includes('*')) yield `the name ${quoted(name)} is taken literally: write each name in full`;
  if (place === 'query' && /^\?|[=&]/.test(name))
    yield `the name ${quoted(name)} is taken literally: write it without "?", "=" or "&"`;
  const advice = place === 'query' ? [...VALUE_ADVICE, ESCAPED_VALUE] : VALUE_ADVICE;
  for (const value of values) {
    const warning = takenLiterally(value, advice);
    if (warning) yield `${name}: ${warning}`;
  }
}
