import type { Json } from '../../api/shapes.js';
import { button, type Child, h } from '../dom.js';
import { relativeTime, type Tone } from '../format.js';
import { saveFilters, type ViewContent, type ViewContext } from '../navigation.js';
import { badge, facts, tags, twoLines, valueFacts } from '../parts/components.js';
import { openDialog } from '../parts/dialogs.js';
import { filterBar, optional, searchBox, select } from '../parts/forms.js';
import { serviceColumn } from '../parts/services.js';
import { empty, lacksScope, panel } from '../parts/states.js';
import { type Column, pagedTable } from '../parts/table.js';
import { keyAuthenticators, openKeyCreation, openKeyRevocation, openKeyRotation } from './key-dialogs.js';
import { openKeyUpdate } from './key-update.js';

type Key = Json<'Key'>;

const STATUS_TONES: Readonly<Record<Key['status'], Tone>> = {
  active: 'good',
  expired: 'plain',
  revoked: 'bad',
};
const MAX_RIGHTS_SHOWN = 2;

function statusOf({ status, replacedBy }: Key): HTMLElement {
  return status === 'active' && replacedBy ? badge('rotated', 'warn') : badge(status, STATUS_TONES[status]);
}

const expiryOf = ({ expires }: Key): Child => (expires ? relativeTime(expires) : 'never');

function openKey(key: Key): void {
  const content = (): Child => [
    h('div', '', statusOf(key)),
    facts([
      ['Id', h('code', '', key.id)],
      ['Name', key.name],
      ['Subject', key.subject],
      ['Authenticator', key.authenticator],
      ['Roles', key.roles.length > 0 && tags(key.roles)],
      ['Scopes', key.scopes.length > 0 && tags(key.scopes)],
      ['Rate limit', key.rateLimit?.toString()],
      ['Created', key.created && relativeTime(key.created)],
      ['Expires', expiryOf(key)],
      ['Last used', key.lastUsed && relativeTime(key.lastUsed)],
      ['Replaced by', key.replacedBy && h('code', '', key.replacedBy)],
    ]),
    Object.keys(key.claims).length > 0 && [h('h3', '', 'Claims'), valueFacts(key.claims)],
  ];
  openDialog('API key', content, 'drawer');
}

function columnsFor(context: ViewContext, changed: () => void): Column<Key>[] {
  const opener = (key: Key): Child =>
    h('button', { className: 'opener', onclick: () => openKey(key) }, key.name ?? key.id);
  const actions = (key: Key): Child => [
    button('Edit', () => openKeyUpdate(key, changed), 'small'),
    !key.replacedBy && button('Rotate', () => openKeyRotation(key, changed), 'small'),
    button('Revoke', () => openKeyRevocation(key, changed), 'small risky'),
  ];
  return [
    ...serviceColumn<Key>(context),
    { title: 'Key', width: 'half', cell: (key) => twoLines(opener(key), key.name && h('code', '', key.id)) },
    {
      title: 'Subject',
      width: 'half',
      cell: ({ subject, authenticator }) => twoLines(subject, authenticator),
    },
    {
      title: 'Rights',
      width: 'half',
      cell: ({ roles, scopes }) => tags([...roles, ...scopes], MAX_RIGHTS_SHOWN),
    },
    { title: 'Status', cell: statusOf },
    { title: 'Last used', cell: ({ lastUsed }) => (lastUsed ? relativeTime(lastUsed) : '–') },
    { title: 'Expires', cell: (key) => (key.status === 'revoked' ? '–' : expiryOf(key)) },
    {
      title: '',
      cell: (key) =>
        context.can('postern:keys.write', key.service) && key.status !== 'revoked' && actions(key),
    },
  ];
}

export function keysView(context: ViewContext): ViewContent {
  const { params, can, service } = context;
  const choices = service ? keyAuthenticators(service) : [];
  const subject = searchBox('Subject', 'Exact subject', params.get('subject'));
  const authenticator = select(
    [['', 'All authenticators'], ...choices],
    params.get('authenticator'),
    'Authenticator',
  );
  const query = (): Record<string, string | undefined> => ({
    subject: optional(subject),
    authenticator: optional(authenticator),
  });
  const changed = (): void => void list.reload();
  const list = panel(async () => {
    if (!can('postern:keys.read')) return lacksScope('postern:keys.read');
    const nothing = Object.values(query()).some(Boolean)
      ? empty('No keys match', 'The subject must be spelled exactly as the key has it.')
      : empty('No keys yet', 'Create one in the view of its service, or with postern keys create.');
    return pagedTable({
      path: 'keys',
      query: query(),
      columns: columnsFor(context, changed),
      empty: nothing,
      open: openKey,
    });
  });
  const apply = (): void => {
    saveFilters('keys', query());
    changed();
  };
  const mayCreate = can('postern:keys.write') && choices.length > 0;
  return {
    actions:
      service && mayCreate && button('Create a key', () => openKeyCreation(service, changed), 'primary'),
    body: h('div', 'card', filterBar(apply, subject, choices.length > 1 && authenticator), list.element),
  };
}
