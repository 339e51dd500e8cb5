import type { Json } from '../../api/shapes.js';
import { h } from '../dom.js';
import { linkTo, remember, type ViewContent, type Visit } from '../navigation.js';
import { filterBar, optional, searchBox } from '../parts/forms.js';
import { badge, linkButton, tags, twoLines } from '../parts/pieces.js';
import { empty, panel } from '../parts/states.js';
import { type Column, pagedTable } from '../parts/table.js';

type Route = Json<'Route'>;

function particulars({ name, path, hosts, conditions }: Route): string {
  const conditionsText = conditions.map((condition) => `by the ${condition.in} ${condition.name}`);
  return [...(name.includes(path) ? [] : [name]), ...hosts, ...conditionsText].join(' · ');
}

function explainLink({ methods, path, hosts: [host] }: Route): string {
  const origin = host ? `https://${host.replace('*', 'www')}` : '';
  return linkTo('explain', { method: methods[0], url: origin + path });
}

function columnsFor({ can }: Visit): Column<Route>[] {
  return [
    { title: 'Methods', cell: ({ methods }) => h('code', '', methods.join(' ') || 'any') },
    {
      title: 'Path',
      width: 'grow',
      cell: (route) => twoLines(h('code', '', route.path), particulars(route)),
    },
    {
      title: 'Authenticators',
      width: 'half',
      cell: (route) => (route.public ? badge('public', 'warn') : tags(route.authenticators)),
    },
    { title: 'Checks', cell: ({ stages }) => stages.join(', ') || '–' },
    {
      title: '',
      cell: (route) => can('postern:explain') && linkButton('Explain', explainLink(route), 'small'),
    },
  ];
}

export function routesView(visit: Visit): ViewContent {
  const search = searchBox('Search', 'Path or name', visit.params.get('search'));
  const nothing = empty(
    'No routes match',
    'The search looks at paths as the configuration writes them, and at names.',
  );
  const list = panel(() =>
    pagedTable({
      path: 'routes',
      query: { search: optional(search) },
      columns: columnsFor(visit),
      empty: nothing,
    }),
  );
  const apply = (): void => {
    remember('routes', { search: optional(search) });
    void list.reload();
  };
  return { body: h('div', 'card', filterBar(apply, search), list.element) };
}
