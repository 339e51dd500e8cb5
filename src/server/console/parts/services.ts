import type { Scope } from '../../api/scopes.js';
import { h } from '../dom.js';
import { currentLocation, linkTo, type ViewContext, type ViewName } from '../navigation.js';
import { card } from './components.js';
import { select } from './forms.js';
import type { Column } from './table.js';

/** Filters that mean the same in every service, and so outlast a change of service. */
const SHARED_FILTERS = [
  'since',
  'until',
  'search',
  'subject',
  'type',
  'status',
  'severity',
  'decisionId',
  'traceId',
];

export function servicePicker({ services, service }: ViewContext, view: ViewName): HTMLElement {
  const names = services.map(({ name }) => [name, name] as const);
  const choices = services.length === 1 ? names : [['', 'All services'] as const, ...names];
  const picker = select(choices, service?.name, 'Service');
  picker.onchange = () => {
    const { params } = currentLocation();
    const kept = Object.fromEntries(SHARED_FILTERS.map((name) => [name, params.getAll(name)]));
    location.hash = linkTo(view, { ...kept, service: picker.value });
  };
  return picker;
}

/** A column that only the view of all services has. */
export function serviceColumn<T extends { readonly service: string }>({ service }: ViewContext): Column<T>[] {
  return service ? [] : [{ title: 'Service', cell: (item) => item.service }];
}

/** Stands in for a view that shows one service at a time. */
export function serviceChoice(
  { services, can }: ViewContext,
  view: ViewName,
  scopes: readonly Scope[],
): HTMLElement {
  const links = services
    .filter(({ name }) => scopes.some((scope) => can(scope, name)))
    .map(({ name }) => h('a', { className: 'button', href: linkTo(view, { service: name }) }, name));
  return card('Choose a service', h('div', 'actions padded', links));
}
