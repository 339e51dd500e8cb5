import type { Json } from '../../api/shapes.js';
import { download, type Query } from '../client.js';
import { h } from '../dom.js';
import { EVENT_BADGES, eventBadge, exactTime, reasonIn, textIn } from '../format.js';
import { saveFilters, type ViewContent, type ViewContext } from '../navigation.js';
import { badge, twoLines } from '../parts/components.js';
import { filterBar, optional, searchBox, select } from '../parts/forms.js';
import { icon } from '../parts/icons.js';
import { rangeIn, rangePicker } from '../parts/range.js';
import { serviceColumn } from '../parts/services.js';
import { actionButton, empty, panel } from '../parts/states.js';
import { type Column, pagedTable } from '../parts/table.js';
import { openEvent } from './event-details.js';

type Event = Json<'Event'>;

/** Filters that come with a link from elsewhere, and have no control of their own. */
const CHIP_LABELS = {
  subjectHash: 'Subject with hash',
  authenticator: 'Authenticator',
  address: 'Address',
  code: 'Code',
  route: 'Route',
  decisionId: 'Decision',
  traceId: 'Trace',
};

const REFUSALS = 'authentication_failure,token_validation_failure,authorization_failure,rate_limit_exceeded';
const SHADOW = 'shadow';
const TYPE_CHOICES = [
  ['', 'All events'],
  [REFUSALS, 'All refusals'],
  ['authentication_failure,token_validation_failure', 'All 401s'],
  [SHADOW, 'Shadow denials'],
  ...Object.entries(EVENT_BADGES).map(([type, [label]]) => [type, label] as const),
] as const;

const codeOf = ({ code, metadata }: Event): string | undefined => code ?? textIn(metadata, 'shadow');

function columnsFor(context: ViewContext, open: (event: Event) => void): Column<Event>[] {
  return [
    {
      title: 'Time',
      cell: (event) =>
        h('button', { className: 'opener', onclick: () => open(event) }, exactTime(event.time)),
    },
    ...serviceColumn<Event>(context),
    { title: 'Event', cell: (event) => badge(...eventBadge(event)) },
    {
      title: 'Caller',
      width: 'half',
      cell: ({ subject, address }) =>
        twoLines(subject ?? address ?? '–', subject ? address : address && 'unverified'),
    },
    {
      title: 'Details',
      width: 'grow',
      cell({ metadata, details }) {
        const [method, path] = [textIn(metadata, 'method'), textIn(metadata, 'path')];
        return path ? twoLines(h('code', '', `${method} ${path}`), reasonIn(details)) : twoLines(details);
      },
    },
    { title: 'Code', cell: (event) => codeOf(event) && h('code', 'tag', codeOf(event)) },
  ];
}

function chipsFor(filters: Map<string, string>, apply: () => void): HTMLElement {
  const chips = Object.entries(CHIP_LABELS).map(([name, label]) => {
    const value = filters.get(name);
    if (value === undefined) return undefined;
    const text = `${label} ${value}`;
    const onclick = (): void => {
      filters.delete(name);
      chip.remove();
      apply();
    };
    const chip = h(
      'button',
      { className: 'chip', ariaLabel: `Remove the filter: ${text}`, onclick },
      h('span', 'clip', text),
      icon('fail'),
    );
    return chip;
  });
  return h('div', 'chips', chips);
}

export function eventsView(context: ViewContext): ViewContent {
  const { params } = context;
  const linked = new Map([...params].filter(([name]) => Object.hasOwn(CHIP_LABELS, name)));
  const search = searchBox('Search', 'Decision id, trace id or text', params.get('search'));
  const subject = searchBox('Subject', 'Exact subject', params.get('subject'));
  const type = select(TYPE_CHOICES, params.has('shadow') ? SHADOW : params.getAll('type').join(), 'Type');
  const range = rangePicker(rangeIn(params), () => apply(), [['', 'Any time']]);
  const order = select(
    [
      ['', 'Newest first'],
      ['oldest', 'Oldest first'],
    ],
    params.get('order'),
    'Order',
  );
  const query = (): Query => ({
    ...range.value(),
    ...Object.fromEntries(linked),
    search: optional(search),
    subject: optional(subject),
    ...(type.value === SHADOW ? { shadow: 'true' } : { type: type.value.split(',') }),
    order: order.value,
  });

  const nothing = empty(
    'No events match',
    'Try a longer time or fewer filters. Allowed requests are kept only if audit.store has successes.',
  );
  const list = panel(() => {
    const realSubject = optional(subject);
    const open = (event: Event): void => openEvent(event, context, realSubject);
    return pagedTable({
      path: 'events',
      query: query(),
      columns: columnsFor(context, open),
      empty: nothing,
      open,
    });
  });
  const apply = (): void => {
    saveFilters('events', query());
    void list.reload();
  };
  const fileName = `${context.service?.name ?? 'all'}-events.csv`;
  return {
    actions: actionButton('Export CSV', () => download('events.csv', query(), fileName)),
    body: h(
      'div',
      'card',
      filterBar(apply, search, subject, type, range.element, order),
      chipsFor(linked, apply),
      list.element,
    ),
  };
}
