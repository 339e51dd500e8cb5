import type { Json } from '../../api/shapes.js';
import { post } from '../client.js';
import { button, h } from '../dom.js';
import { exactTime, relativeTime } from '../format.js';
import type { ViewContent, Visit } from '../navigation.js';
import { openForm } from '../parts/dialogs.js';
import { field, input, optional, row, select } from '../parts/forms.js';
import { badge, twoLines } from '../parts/pieces.js';
import { empty, lacksScope, notify, panel } from '../parts/states.js';
import { type Column, pagedTable } from '../parts/table.js';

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

function openRevocation({ authenticators }: Json<'Session'>, changed: () => void): void {
  const kind = select([
    ['subject', "A subject's keys and tokens"],
    ['jti', 'One token, by its jti'],
  ]);
  const revocable = authenticators.filter(({ type }) => type !== 'anonymous' && type !== 'mtls');
  const authenticator = select([['', 'All'], ...revocable.map(({ name }) => [name, name] as const)]);
  const [value, reason] = [input({ required: true }), input()];
  const fields = [
    row(field('What', kind), field('Authenticator', authenticator)),
    field(
      'Subject or token id',
      value,
      'Exactly as the credential has it. Credentials issued later will work.',
    ),
    field('Reason', reason, 'Optional, for the audit trail. A revocation cannot be undone.'),
  ];
  openForm('Revoke credentials', fields, {
    label: 'Revoke',
    danger: true,
    submit: () =>
      post('revocations', {
        [kind.value]: value.value.trim(),
        authenticator: optional(authenticator),
        reason: optional(reason),
      }),
    done() {
      notify('The revocation is in force.');
      changed();
    },
  });
}

export function revocationsView({ can, session }: Visit): ViewContent {
  const nothing = empty(
    'Nothing is revoked',
    'Revoke a stolen token, or all that a subject holds. Single keys are revoked under API keys.',
  );
  const list = panel(async () =>
    can('postern:revocations.read')
      ? pagedTable({ path: 'revocations', query: {}, columns: COLUMNS, empty: nothing })
      : lacksScope('postern:revocations.read'),
  );
  return {
    actions:
      can('postern:revocations.write') &&
      button('Revoke credentials', () => openRevocation(session, list.reload), 'primary'),
    body: h('div', 'card', list.element),
  };
}
