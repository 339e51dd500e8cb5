// The view and its filters live in the address, so that a finding can be passed on as a link.
import type { Scope } from '../api/scopes.js';
import type { Json } from '../api/shapes.js';
import { type Query, searchOf } from './client.js';
import type { Child } from './dom.js';

export type ViewName =
  'overview' | 'events' | 'shadow' | 'alerts' | 'keys' | 'revocations' | 'usage' | 'routes' | 'explain';

/** An operator who has signed in. */
export interface Account {
  readonly session: Json<'Session'>;
  /** Those in which the operator has rights. */
  readonly services: readonly Json<'Service'>[];
}

/** What a view is drawn from. */
export interface ViewContext extends Account {
  /** Undefined in the view of all services. */
  readonly service: Json<'Service'> | undefined;
  readonly params: URLSearchParams;
  /** A call without its scope is a refusal, and is counted as one: ask first. The default is any service in view. */
  can(scope: Scope, service?: string): boolean;
  /** Has the count of new alerts read again. */
  refreshAlertCount(): void;
}

export interface ViewContent {
  /** Beside the title. */
  readonly actions?: Child;
  readonly body: Child;
}

/** It stays in the current service, unless `query` has its own `service`. */
export function linkTo(view: ViewName, query: Query = {}): string {
  const search = `${searchOf({ service: currentLocation().params.get('service') ?? undefined, ...query })}`;
  return `#/${view}${search && `?${search}`}`;
}

export function currentLocation(): { readonly name: string; readonly params: URLSearchParams } {
  const [, name = '', search] = /^#\/([^?]*)(.*)/.exec(location.hash) ?? [];
  return { name, params: new URLSearchParams(search) };
}

/** Records a change of filters without drawing the view anew, which would take the focus away. */
export function saveFilters(view: ViewName, query: Query): void {
  history.replaceState(null, '', linkTo(view, query));
}
