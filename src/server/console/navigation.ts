// The view and its filters live in the address, so that a finding can be passed on as a link.
import type { Scope } from '../api/scopes.js';
import type { Json } from '../api/shapes.js';
import { type Query, searchOf } from './client.js';
import type { Child } from './dom.js';

export type ViewName = 'overview' | 'events' | 'alerts' | 'keys' | 'revocations' | 'routes' | 'explain';

/** One showing of a view. */
export interface Visit {
  readonly session: Json<'Session'>;
  readonly params: URLSearchParams;
  /** A call without its scope is a refusal, and is counted as one: ask first. */
  can(scope: Scope): boolean;
  /** Has the count of new alerts read again. */
  recountAlerts(): void;
}

export interface ViewContent {
  /** Beside the title. */
  readonly actions?: Child;
  readonly body: Child;
}

export function linkTo(view: ViewName, query: Query = {}): string {
  const search = `${searchOf(query)}`;
  return `#/${view}${search && `?${search}`}`;
}

export function currentPlace(): { readonly name: string; readonly params: URLSearchParams } {
  const [, name = '', search] = /^#\/([^?]*)(.*)/.exec(location.hash) ?? [];
  return { name, params: new URLSearchParams(search) };
}

/** Records a change of filters without drawing the view anew, which would take the focus away. */
export function remember(view: ViewName, query: Query): void {
  history.replaceState(null, '', linkTo(view, query));
}
