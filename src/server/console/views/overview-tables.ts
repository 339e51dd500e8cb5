// The overview's counts by service and by route.
import type { Json } from '../../api/shapes.js';
import { get, type Query } from '../client.js';
import { type Child, h } from '../dom.js';
import { count } from '../format.js';
import { linkTo, type ViewContext } from '../navigation.js';
import { amountOf, SERIES } from '../parts/chart.js';
import { badge, countedNote } from '../parts/components.js';
import type { Range } from '../parts/range.js';
import { type Column, table } from '../parts/table.js';

type ServiceTraffic = Json<'Traffic'>['services'][number];
type RouteCount = Json<'RouteCounts'>['routes'][number];

const [UNAUTHENTICATED, UNAUTHORIZED, LIMITED, ALLOWED] = SERIES;

/** It opens the events that it counts, if there is a filter for them. */
function amountCell(amount: number, events?: Query): Child {
  if (amount === 0) return h('span', 'muted', '0');
  return events ? h('a', { href: linkTo('events', events) }, count(amount)) : count(amount);
}

export function serviceTable(traffic: Json<'Traffic'>, range: Range, { services }: ViewContext): Child {
  const refusals = [UNAUTHENTICATED, UNAUTHORIZED, LIMITED];
  const refused = (row: ServiceTraffic): number =>
    refusals.reduce((sum, each) => sum + amountOf(each, [row]), 0);
  const nameCell = ({ service }: ServiceTraffic): Child =>
    h(
      'span',
      'tags',
      h('a', { href: linkTo('overview', { ...range, service }) }, h('b', '', service)),
      services.find(({ name }) => name === service)?.enforce === false && badge('not enforcing', 'warn'),
    );
  const columns: Column<ServiceTraffic>[] = [
    { title: 'Service', width: 'grow', cell: nameCell },
    { title: ALLOWED.label, width: 'number', cell: (row) => amountCell(amountOf(ALLOWED, [row])) },
    ...refusals.map(
      (series): Column<ServiceTraffic> => ({
        title: series.label,
        width: 'number',
        cell: (row) =>
          amountCell(amountOf(series, [row]), { ...range, service: row.service, type: series.types }),
      }),
    ),
  ];
  return table(
    traffic.services.toSorted((a, b) => refused(b) - refused(a)),
    columns,
  );
}

export async function routeTable(range: Range): Promise<Child> {
  const { routes, countedSince } = await get<Json<'RouteCounts'>>('refusals', range);
  const column = (
    title: string,
    member: Exclude<keyof RouteCount, 'route'>,
    filter: Query,
  ): Column<RouteCount> => ({
    title,
    width: 'number',
    cell: (row) => amountCell(row[member], row.route ? { ...range, ...filter, route: row.route } : undefined),
  });
  const columns: Column<RouteCount>[] = [
    {
      title: 'Route',
      width: 'grow',
      cell: ({ route }) =>
        route ? h('code', 'wrap', route) : h('span', 'muted', 'Requests without a route'),
    },
    column(UNAUTHENTICATED.label, 'unauthenticated', { type: UNAUTHENTICATED.types }),
    column(UNAUTHORIZED.label, 'unauthorized', { type: UNAUTHORIZED.types }),
    column(LIMITED.label, 'limited', { type: LIMITED.types }),
    column('Shadow denials', 'shadow', { shadow: 'true' }),
  ];
  const nothing = h('p', 'quiet', 'No refusal was recorded in this time.');
  return [routes.length > 0 ? table(routes, columns) : nothing, countedNote(countedSince)];
}
