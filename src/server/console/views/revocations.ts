import type { Json } from '../../api/shapes.js';
import { button, h } from '../dom.js';
import { exactTime, relativeTime } from '../format.js';
import type { ViewContent, ViewContext } from '../navigation.js';
import { badge, twoLines } from '../parts/components.js';
import { empty, lacksScope, panel } from '../parts/states.js';
import { type Column, pagedTable } from '../parts/table.js';
import { openRevocation } from './revocation-dialogs.js';

type Revocation = Json<'Revocation'>;

function reachOf({ authenticator, issuer }: Revocation): string {
  return [authenticator, issuer && `issued by ${issuer}`].filter(Boolean).join(', ') || 'all authenticators';
}

const SERVICE_COLUMN: Column<Revocation> = {
  title: 'Service',
  cell: ({ service, allServices }) => (allServices ? badge('all services', 'info') : service),
};

const COLUMNS: readonly Column<Revocation>[] = [
  { title: 'Time', cell: ({ time }) => exactTime(time) },
  { title: 'Kind', cell: ({ kind }) => badge(kind) },
  {
    title: 'Revoked',
    width: 'half',
    cell: (revocation) => twoLines(revocation.value, reachOf(revocation)),
  },
  {
    title: 'Reason',
    width: 'grow',
    cell: ({ reason, actor }) => twoLines(reason ?? '–', actor && `by ${actor}`),
  },
  { title: 'Ends', cell: ({ expires }) => (expires ? relativeTime(expires) : 'never') },
];

export function revocationsView(context: ViewContext): ViewContent {
  const { can } = context;
  const nothing = empty(
    'Nothing is revoked',
    'Revoke a stolen token, or all credentials of a subject. Single keys are revoked under API keys.',
  );
  const list = panel(async () =>
    can('postern:revocations.read')
      ? pagedTable({
          path: 'revocations',
          query: {},
          columns: [SERVICE_COLUMN, ...COLUMNS],
          empty: nothing,
        })
      : lacksScope('postern:revocations.read'),
  );
  return {
    actions:
      can('postern:revocations.write') &&
      button('Revoke credentials', () => openRevocation(context, list.reload), 'primary'),
    body: h('div', 'card', list.element),
  };
}
