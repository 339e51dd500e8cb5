import * as z from 'zod';
import { OPERATIONS_BY_TAG } from '../../src/server/api/operations/index.js';
import { fieldsOf, meaningOf } from './fields.js';
import { code, page, sentence, table } from './markdown.js';

const INTRODUCTION = `This page lists the operations of [the HTTP API](../guides/api.md), with the scope that each needs and the input that it takes.
A running postern describes the responses too, at \`/v1/openapi.json\`. For example, \`GET /v1/events?since=15m\` lists
the audit events of the last 15 minutes.`;

function inputTable(kind: string, schema: z.ZodType | undefined): string {
  const fields = schema ? fieldsOf(z.toJSONSchema(schema, { io: 'input', target: 'draft-7' }), '') : [];
  const rows = fields.map((field) => [code(field.path), meaningOf(field)]);
  return rows.length > 0 ? table([kind, 'Meaning'], rows) : '';
}

export function apiPage(): string {
  const parts = Object.entries(OPERATIONS_BY_TAG).flatMap(([tag, operations]) => [
    `## ${sentence(tag).slice(0, -1)}`,
    ...operations.flatMap(({ method, path, summary, scope, query, body }) => {
      const scopes = [scope].flat();
      return [
        `### ${code(`${method} ${path}`)}`,
        `${sentence(summary)} ${scopes.length > 3 ? 'Any `postern:` scope is enough.' : `It needs ${scopes.map(code).join(' or ')}.`}`,
        inputTable('Query parameter', query),
        inputTable('Field of the body', body),
      ];
    }),
  ]);
  return page('HTTP API operations', [INTRODUCTION, ...parts]);
}
