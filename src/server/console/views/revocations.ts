import type { Json } from '../../api/shapes.js';
import { button, h } from '../dom.js';
import { exactTime, relativeTime } from '../format.js';
import type { ViewContent, Visit } from '../navigation.js';
import { badge, twoLines } from '../parts/pieces.js';
import { serviceColumn } from '../parts/services.js';
import { empty, lacksScope, panel } from '../parts/states.js';
import { type Column, pagedTable } from '../parts/table.js';
import { openRevocation } from './revocation-dialogs.js';

const COLUMNS: readonly Column<Json<'Revocation'>>[] = [
  { title: 'Time', cell: ({ time }) => exactTime(time) },
  { title: 'Kind', cell: ({ kind }) => badge(kind) },
  {
    title: 'Revoked',
    width: 'half',
    cell: ({ value, authenticator }) => twoLines(value, authenticator ?? 'all authenticators'),
  },
  {
    title: 'Reason',
    width: 'grow',
    cell: ({ reason, actor }) => twoLines(reason ?? '–', actor && `by ${actor}`),
  },
  { title: 'Ends', cell: ({ expires }) => (expires ? relativeTime(expires) : 'never') },
];

export function revocationsView(visit: Visit): ViewContent {
  const { can } = visit;
  const nothing = empty(
    'Nothing is revoked',
    'Revoke a stolen token, or all that a subject holds. Single keys are revoked under API keys.',
  );
  const list = panel(async () =>
    can('postern:revocations.read')
      ? pagedTable({
          path: 'revocations',
          query: {},
          columns: [...serviceColumn<Json<'Revocation'>>(visit), ...COLUMNS],
          empty: nothing,
        })
      : lacksScope('postern:revocations.read'),
  );
  return {
    actions:
      can('postern:revocations.write') &&
      button('Revoke credentials', () => openRevocation(visit, list.reload), 'primary'),
    body: h('div', 'card', list.element),
  };
}
