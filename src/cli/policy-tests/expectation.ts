import { joinHeaders } from '../../common/header-text.js';
import { suggestion } from '../../common/suggest.js';
import { isMap, quoted } from '../../common/values.js';
import type { Setting } from '../../config/setting.js';
import type { Decision } from '../../core/decision.js';
import { outcomeText } from '../simulation/outcome.js';
import { CODES, type Expectation, expectationSchema } from './schema.js';

/** `allow`, `deny`, a status, a denial code, or the long form. */
export function readExpectation(setting: Setting): Expectation | undefined {
  const { value } = setting;
  if (isMap(value)) {
    if (Object.keys(value).length === 0) return setting.mistake('must not be empty');
    return setting.parse(expectationSchema);
  }
  if (!setting.present) return setting.mistake('is required');
  if (value === 'allow' || value === 'deny') return { allowed: value === 'allow' };
  if (/^[2-5]\d\d$/.test(String(value))) return { status: Number(value) };
  const code = CODES.find((each) => each === value);
  if (code) return { code };
  return setting.mistake(
    `must be allow, deny, a status, a denial code or a map${suggestion(String(value), ['allow', 'deny', ...CODES])}`,
  );
}

/** What the upstream gets under `name`, be it postern's value or the client's own. */
function upstreamValue(decision: Decision, name: string): string | undefined {
  if (!decision.allowed) return undefined;
  const kept = decision.removedHeaders.includes(name) ? undefined : decision.request.headers.get(name);
  return joinHeaders(decision.upstreamHeaders).get(name) ?? kept;
}

function mismatch(what: string, expected: string | null | undefined, actual: string | undefined): string[] {
  if (expected === undefined || expected === (actual ?? null)) return [];
  const shown = (value: string | null | undefined): string =>
    typeof value === 'string' ? quoted(value) : 'none';
  return [`expected ${what} ${shown(expected)}, got ${shown(actual)}`];
}

/** Each way in which a decision is not what was expected. */
export function mismatches(expected: Expectation, decision: Decision): string[] {
  const { allowed, status, code, upstreamHeaders, responseHeaders = {} } = expected;
  // Or "the upstream does not get this header" would pass for any denial.
  const mustAllow = allowed ?? (upstreamHeaders && true);
  const fits =
    (mustAllow ?? decision.allowed) === decision.allowed &&
    (status ?? decision.status) === decision.status &&
    (code ?? decision.code) === decision.code;
  if (!fits) {
    const wanted = [mustAllow === undefined ? '' : mustAllow ? 'allow' : 'deny', status, code];
    const why = decision.reason === undefined ? '' : `: ${decision.reason}`;
    return [`expected ${wanted.filter(Boolean).join(' ')}, got ${outcomeText(decision)}${why}`];
  }
  return [
    ...mismatch('the route', expected.route, decision.route),
    ...mismatch('the shadow denial', expected.shadow, decision.shadow?.code),
    ...Object.entries(upstreamHeaders ?? {}).flatMap(([name, value]) =>
      mismatch(`the upstream's ${name}`, value, upstreamValue(decision, name)),
    ),
    ...Object.entries(responseHeaders).flatMap(([name, value]) =>
      mismatch(`the client's ${name}`, value, joinHeaders(decision.responseHeaders).get(name)),
    ),
  ];
}
