import type { Json } from '../../api/shapes.js';
import { get } from '../client.js';
import { button, h } from '../dom.js';
import { count, reasonIn, relativeTime } from '../format.js';
import { linkTo, saveFilters, type ViewContent, type ViewContext } from '../navigation.js';
import { countedNote, linkButton } from '../parts/components.js';
import { type Range, rangeIn, rangePicker } from '../parts/range.js';
import { serviceColumn } from '../parts/services.js';
import { empty, panel } from '../parts/states.js';
import { type Column, table } from '../parts/table.js';

type Denial = Json<'ShadowDenials'>['denials'][number];

function columnsFor(context: ViewContext, range: Range): Column<Denial>[] {
  const eventsOf = ({ service, route, details }: Denial): string =>
    linkTo('events', { ...range, service, route, shadow: 'true', search: details });
  return [
    ...serviceColumn<Denial>(context),
    { title: 'Route', width: 'half', cell: ({ route }) => h('code', 'wrap', route ?? 'no route') },
    {
      title: 'Reason',
      width: 'grow',
      cell: ({ details }) => h('span', 'wrap', reasonIn(details)),
    },
    { title: 'Requests', width: 'number', cell: (denial) => count(denial.count) },
    { title: 'Callers', width: 'number', cell: ({ callers }) => count(callers) },
    { title: 'Last', cell: ({ last }) => relativeTime(last) },
    { title: '', cell: (denial) => linkButton('Events', eventsOf(denial), 'small') },
  ];
}

export function shadowView(context: ViewContext): ViewContent {
  const linked = rangeIn(context.params);
  const range = rangePicker(linked.since || linked.until ? linked : { since: '7d' }, () => {
    saveFilters('shadow', range.value());
    void list.reload();
  });
  const list = panel(async () => {
    const shown = range.value();
    const { denials, countedSince } = await get<Json<'ShadowDenials'>>('shadow-denials', shown);
    const nothing = empty(
      'No shadow denials in this time',
      'A request shows here if mode: shadow or enforce: false allowed it, and audit.store keeps failures.',
    );
    return [
      denials.length > 0 ? table(denials, columnsFor(context, shown)) : nothing,
      countedNote(countedSince),
    ];
  });
  return { actions: [range.element, button('Refresh', list.reload)], body: h('div', 'card', list.element) };
}
