import type { Json } from '../../api/shapes.js';
import { type Child, h } from '../dom.js';
import { linkTo, saveFilters, type ViewContent, type ViewContext } from '../navigation.js';
import { badge, linkButton, tags, twoLines } from '../parts/components.js';
import { filterBar, optional, searchBox } from '../parts/forms.js';
import { empty, panel } from '../parts/states.js';
import { type Column, pagedTable } from '../parts/table.js';

type Route = Json<'Route'>;

function detailsOf({ name, path, hosts, conditions, stages }: Route): string {
  const conditionsText = conditions.map((condition) => `by the ${condition.in} ${condition.name}`);
  const others = [
    ...(stages.includes('resource') ? ['fetches a resource'] : []),
    ...(stages.includes('plugin') ? ['runs plugins'] : []),
  ];
  return [...(name.includes(path) ? [] : [name]), ...hosts, ...conditionsText, ...others].join(' · ');
}

function ruleTags(rules: Route['policies']): Child {
  const shown = rules.map(({ name, shadow, baseline }) =>
    h(
      'code',
      { className: 'tag', title: name },
      name,
      baseline && h('span', 'qualifier', ' baseline'),
      shadow && h('span', 'qualifier', ' shadow'),
    ),
  );
  return rules.length > 0 ? h('span', 'tags', shown) : h('span', 'muted', '–');
}

function explainLink({ methods, path, hosts: [host] }: Route): string {
  const origin = host ? `https://${host.replace('*', 'www')}` : '';
  return linkTo('explain', { method: methods[0], url: origin + path });
}

function columnsFor({ can }: ViewContext): Column<Route>[] {
  return [
    { title: 'Methods', cell: ({ methods }) => h('code', '', methods.join(' ') || 'any') },
    {
      title: 'Path',
      width: 'half',
      cell: (route) => twoLines(h('code', '', route.path), detailsOf(route)),
    },
    {
      title: 'Authenticators',
      cell: (route) => (route.public ? badge('public', 'warn') : tags(route.authenticators)),
    },
    { title: 'Policies', width: 'half', cell: ({ policies }) => ruleTags(policies) },
    { title: 'Limits', width: 'half', cell: ({ limits }) => ruleTags(limits) },
    {
      title: '',
      cell: (route) => can('postern:explain') && linkButton('Explain', explainLink(route), 'small'),
    },
  ];
}

export function routesView(context: ViewContext): ViewContent {
  const search = searchBox('Search', 'Path, route, policy or limit', context.params.get('search'));
  const nothing = empty(
    'No routes match',
    'The search looks at paths as the configuration writes them, and at the names of routes, policies and limits.',
  );
  const list = panel(() =>
    pagedTable({
      path: 'routes',
      query: { search: optional(search) },
      columns: columnsFor(context),
      empty: nothing,
    }),
  );
  const apply = (): void => {
    saveFilters('routes', { search: optional(search) });
    void list.reload();
  };
  return { body: h('div', 'card', filterBar(apply, search), list.element) };
}
