import * as z from 'zod';
import { isBodiless } from '../../common/framing-headers.js';
import { suggestion } from '../../common/suggest.js';
import { headerValue, integer, oneOrMany, orFalse, text } from '../../config/schemas.js';
import type { Setting } from '../../config/setting.js';
import { DENIALS, type Header } from '../../core/denial.js';
import type { DenyOverride } from '../../core/snapshot.js';
import { responseHeaderName } from './schema.js';

const MAX_BODY_LENGTH = 64 * 1024;

const KEYS = [
  ...new Set(Object.values(DENIALS).map(({ status }) => String(status))),
  ...Object.keys(DENIALS),
];

const overrideSchema = orFalse(
  z
    .strictObject({
      redirect: text
        .pipe(headerValue)
        .optional()
        .describe('Redirects the caller to this URL. The default status is 302.'),
      status: integer(200, 599).optional().describe('The HTTP status, from 200 to 599.'),
      headers: z
        .record(responseHeaderName, oneOrMany(headerValue))
        .optional()
        .describe('Literal headers for the response.'),
      body: z
        .string()
        .max(MAX_BODY_LENGTH)
        .optional()
        .describe('Replaces the problem document, with at most 65,536 characters.'),
    })
    .refine(
      ({ redirect, status = 302 }) => !redirect || (status >= 300 && status < 400),
      'a redirect needs a 3xx status',
    )
    .refine(({ body, status }) => !body || !isBodiless(status), 'this status cannot have a body'),
);

const anyMap = orFalse(z.record(z.string(), z.unknown())).optional();

export const denySchema = orFalse(z.record(z.string(), overrideSchema))
  .optional()
  .describe(
    'Custom responses for refused requests, by denial code or else by status. The request still does not reach the upstream.',
  );

function compileOverride(setting: Setting): DenyOverride | undefined {
  // Overrides are not merged: one's status with another's body would make no sense.
  const override = setting.innermost.parse(overrideSchema);
  if (!override) return undefined;
  const { redirect, status = redirect ? 302 : undefined, body } = override;
  const headers: Header[] = Object.entries(override.headers ?? {}).flatMap(([name, values]) =>
    values.map((value) => ({ name, value })),
  );
  if (redirect) headers.push({ name: 'location', value: redirect });
  return {
    status,
    headers,
    body: body ?? (redirect || isBodiless(status) ? '' : undefined),
  };
}

export function compileDeny(setting: Setting): ReadonlyMap<string, DenyOverride> {
  setting.parse(anyMap);
  const overrides = new Map<string, DenyOverride>();
  for (const [key, entry] of setting.entries()) {
    if (!KEYS.includes(key)) entry.keyMistake(`is not a denial's status or code${suggestion(key, KEYS)}`);
    const override = compileOverride(entry);
    if (override) overrides.set(key, override);
  }
  return overrides;
}
