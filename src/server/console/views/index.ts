import type { Scope } from '../../api/scopes.js';
import type { ViewContent, ViewContext, ViewName } from '../navigation.js';
import { alertsView } from './alerts.js';
import { eventsView } from './events.js';
import { explainView } from './explain.js';
import { keysView } from './keys.js';
import { overviewView } from './overview.js';
import { revocationsView } from './revocations.js';
import { routesView } from './routes.js';
import { shadowView } from './shadow.js';
import { usageView } from './usage.js';

export interface View {
  readonly name: ViewName;
  readonly title: string;
  readonly purpose: string;
  /** Any one of them opens the view. */
  readonly scopes: readonly [Scope, ...Scope[]];
  /** It has no form for all services at once. */
  readonly needsService?: true;
  render(context: ViewContext): ViewContent;
}

export const VIEWS: readonly [View, ...View[]] = [
  {
    name: 'overview',
    title: 'Overview',
    purpose: 'Who was refused, and why.',
    scopes: ['postern:events.read'],
    render: overviewView,
  },
  {
    name: 'events',
    title: 'Audit trail',
    purpose: 'Refusals, changes and data access, from every replica.',
    scopes: ['postern:events.read'],
    render: eventsView,
  },
  {
    name: 'shadow',
    title: 'Shadow denials',
    purpose: 'Requests that were allowed only because a rule was not enforced.',
    scopes: ['postern:events.read'],
    render: shadowView,
  },
  {
    name: 'alerts',
    title: 'Alerts',
    purpose: 'Callers who passed a threshold, and those blocked for it.',
    scopes: ['postern:alerts.read', 'postern:blocks.read'],
    render: alertsView,
  },
  {
    name: 'keys',
    title: 'API keys',
    purpose: 'Only a hash of each key is kept.',
    scopes: ['postern:keys.read', 'postern:keys.write'],
    render: keysView,
  },
  {
    name: 'revocations',
    title: 'Revocations',
    purpose: 'Tokens and subjects that every replica refuses.',
    scopes: ['postern:revocations.read', 'postern:revocations.write'],
    render: revocationsView,
  },
  {
    name: 'usage',
    title: 'Usage',
    purpose: 'How much of a limit one caller has used.',
    scopes: ['postern:usage.read'],
    needsService: true,
    render: usageView,
  },
  {
    name: 'routes',
    title: 'Routes',
    purpose: 'The most specific route wins. A request that matches none is refused.',
    scopes: ['postern:routes.read'],
    needsService: true,
    render: routesView,
  },
  {
    name: 'explain',
    title: 'Explain',
    purpose: 'Decide a request stage by stage. It does not reach the upstream, and counts against no limit.',
    scopes: ['postern:explain'],
    needsService: true,
    render: explainView,
  },
];
