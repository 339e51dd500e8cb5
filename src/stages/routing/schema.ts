import * as z from 'zod';
import type { RouteSettings } from '../../config/route-settings.js';
import { headerName, headerValue, oneOrMany, orFalse, text } from '../../config/schemas.js';
import type { Setting } from '../../config/setting.js';
import { normalizeHost } from '../../core/request.js';
import type { RequestCondition } from './conditions.js';
import { conditionWarnings, matchWarnings } from './foreign-syntax.js';
import { parseTemplate, type Template, TemplateError } from './template.js';
import type { Pattern } from './tree.js';

export const pathsSchema = z
  .strictObject({
    case: z
      .enum(['either', 'insensitive', 'sensitive'])
      .default('either')
      .describe(
        'How the upstream treats letter case. `either` refuses a path whose route depends on it. `insensitive` always ignores case, and `sensitive` never does.',
      ),
    overrides: z
      .enum(['reject', 'keep'])
      .default('reject')
      .describe('`keep` allows the headers that override the method or URL, and `_method` in the query.'),
    encodedSlashes: z
      .enum(['reject', 'keep'])
      .default('reject')
      .describe('`keep` allows %2F, as part of its segment.'),
    oddCharacters: z
      .enum(['reject', 'keep'])
      .default('reject')
      .describe(
        '`keep` allows %5C, and escapes that are broken or not UTF-8, unless they could lead to another route. Overlong escapes, %u escapes and odd characters in a path with `;` are always refused.',
      ),
    trailingSlash: z
      .enum(['ignore', 'either'])
      .default('ignore')
      .describe(
        '`either` refuses a path whose route depends on a trailing slash. Set it if the upstream treats /a/ and /a as different paths.',
      ),
  })
  .prefault({})
  .describe('How the upstream reads a request.');

export type PathRules = z.output<typeof pathsSchema>;

const host = z
  .string()
  .regex(/^(?:(?:\*\.)?[\w-]+(?:\.[\w-]+)*\.?|\[[\da-f:.]+\])$/i, {
    error: ({ input }) =>
      input === '*'
        ? 'cannot be "*"; leave `hosts` out, or set it to false, to match any host'
        : 'must be a host such as shop.example.com or *.example.com, without a scheme or port',
  })
  .transform(normalizeHost);

const conditionValues = orFalse(
  oneOrMany(
    headerValue.refine(
      (value) => !value.includes(','),
      'must not contain a comma; write a list for several values',
    ),
  ),
);

const matchSchema = text.describe(
  '`[METHOD[|METHOD…] ]PATH`, with segments such as {id}, {id?}, {id:int}, {**rest} and {id}:verb.',
);

export const patternShape = {
  hosts: orFalse(oneOrMany(host))
    .optional()
    .describe(
      'The hosts to match, ignoring port, letter case and a trailing dot. `*.example.com` is any subdomain, at any depth.',
    ),
  headers: orFalse(z.record(headerName, conditionValues))
    .optional()
    .describe('Headers that a request must have, each with its exact value or a list of values.'),
  query: orFalse(z.record(text, conditionValues))
    .optional()
    .describe('Query parameters that a request must have, each with its exact value or a list of values.'),
};

export const matchShape = { match: matchSchema };

export function readTemplate(match: Setting, group: Template): Template | undefined {
  const written = match.parse(matchSchema);
  if (written === undefined) return undefined;
  try {
    const template = parseTemplate(written, group);
    for (const warning of matchWarnings(written)) match.warn(warning);
    return template;
  } catch (error) {
    if (!(error instanceof TemplateError)) throw error;
    return match.mistake(error.message);
  }
}

function readConditions(route: RouteSettings, key: 'headers' | 'query'): RequestCondition[] {
  const setting = route.merged(key);
  const place = key === 'headers' ? 'header' : 'query';
  return Object.entries(setting.parse(patternShape[key]) || {}).flatMap(([name, values]) => {
    if (!values) return [];
    const condition: RequestCondition = { in: place, name, values };
    for (const warning of conditionWarnings(condition)) setting.warn(warning);
    return condition;
  });
}

export function readPattern(route: RouteSettings, template: Template): Pattern {
  return {
    template,
    hosts: route.merged('hosts').parse(patternShape.hosts) || [],
    conditions: [...readConditions(route, 'headers'), ...readConditions(route, 'query')],
  };
}
