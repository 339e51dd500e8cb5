// Which headers and query parameters `log.replay` writes out. Any that nothing reads could be an application's secret.
import type { Masking } from '../../common/masking.js';
import { hasScriptMarker } from '../../common/script-markers.js';
import { SECRET_NAME, SECRET_VALUE } from '../../common/secret-shapes.js';
import type { LoggedField, OmittedInputs } from './replay-format.js';

const MAX_FIELDS = 128;
export const MAX_VALUE_LENGTH = 1024;
const MAX_NAME_LENGTH = 64;
/** As in `?3f9a…`, where the name is the secret. */
const RANDOM_RUN = /(?=[a-z]{0,19}\d)[a-z\d]{20}/i;

/** What guards, CORS preflights and `trustedProxies` read. */
export const USUAL_HEADERS = [
  'origin',
  'sec-fetch-site',
  'upgrade',
  'access-control-request-method',
  'access-control-request-headers',
  'content-type',
  'content-length',
  'content-encoding',
  'transfer-encoding',
  'x-envoy-auth-partial-body',
  'x-forwarded-for',
  'x-forwarded-proto',
];

function isPlain(text: string, name: string, masking: Masking): boolean {
  return !SECRET_VALUE.test(text) && masking.field(name, text) === text;
}

/** Of the names `wanted`, those whose values may be logged. */
export function loggableNames(wanted: readonly string[], carriers: readonly string[]): ReadonlySet<string> {
  const harmless = wanted.filter((name) => USUAL_HEADERS.includes(name) || !SECRET_NAME.test(name));
  return new Set(harmless.filter((name) => !carriers.includes(name)));
}

/** Every name, so that a rule about an absent one can be replayed, with the values that are `loggable`. */
export function loggedFields(
  fields: Iterable<readonly [string, string]>,
  loggable: ReadonlySet<string>,
  masking: Masking,
): LoggedField[] | OmittedInputs['omitted'] {
  const logged: LoggedField[] = [];
  for (const [name, value] of fields) {
    if (logged.length === MAX_FIELDS) return 'size';
    const isKnown = loggable.has(name);
    if (!isKnown && (name.length > MAX_NAME_LENGTH || RANDOM_RUN.test(name) || !isPlain(name, '', masking)))
      return 'names';
    const isExact =
      value === '' || (isKnown && value.length <= MAX_VALUE_LENGTH && isPlain(value, name, masking));
    logged.push([name, isExact ? value : hasScriptMarker(value) || null]);
  }
  return logged;
}
