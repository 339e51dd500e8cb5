import type { Json } from '../../api/shapes.js';
import { post, remove } from '../client.js';
import { button, type Child, h } from '../dom.js';
import { count, relativeTime, type Tone, textIn } from '../format.js';
import { linkTo, saveFilters, type ViewContent, type ViewContext } from '../navigation.js';
import { badge, card, twoLines } from '../parts/components.js';
import { openForm } from '../parts/dialogs.js';
import { select } from '../parts/forms.js';
import { serviceColumn } from '../parts/services.js';
import { actionButton, empty, lacksScope, notify, panel } from '../parts/states.js';
import { type Column, pagedTable } from '../parts/table.js';
import { revokeButton } from './revocation-dialogs.js';

type Alert = Json<'Alert'>;
type Block = Json<'Block'>;

const SEVERITY_TONES: Readonly<Record<Alert['severity'], Tone>> = {
  critical: 'bad',
  high: 'bad',
  medium: 'warn',
  low: 'plain',
};
const STATUS_TONES: Readonly<Record<Alert['status'], Tone>> = {
  new: 'info',
  acknowledged: 'plain',
  resolved: 'good',
};
const KINDS: Readonly<Record<string, string>> = {
  authentication_failure: 'invalid credentials',
  authorization_failure: 'forbidden requests',
  rate_limit_exceeded: 'requests over a limit',
  other_refusal: 'malformed requests',
};

export function severityBadge({ severity }: Alert): HTMLElement {
  const element = badge(severity, SEVERITY_TONES[severity]);
  element.classList.toggle('solid', severity === 'critical');
  return element;
}

export const alertSummary = ({ count: times, kind }: Alert): string =>
  `${count(times)} ${KINDS[kind] ?? kind}`;

function callerCell({ service, caller, metadata, windowStart }: Alert, { can }: ViewContext): Child {
  const subjectHash = textIn(metadata, 'subjectHash');
  const address = subjectHash ? undefined : textIn(metadata, 'address');
  const href = linkTo('events', { service, subjectHash, address, since: windowStart });
  const linkable = can('postern:events.read', service) && (subjectHash ?? address);
  return twoLines(
    linkable ? h('a', { href, title: 'Show its events' }, caller) : caller,
    textIn(metadata, 'authenticator') ?? 'unverified',
  );
}

function alertColumns(context: ViewContext, changed: () => Promise<void>): Column<Alert>[] {
  const step = ({ service, id }: Alert, label: 'Acknowledge' | 'Resolve'): Child => {
    const work = async (): Promise<void> => {
      const { status } = await post<Alert>(
        `alerts/${encodeURIComponent(id)}/${label.toLowerCase()}`,
        undefined,
        { service },
      );
      notify(`The alert is ${status}.`);
      await changed();
    };
    return context.can('postern:alerts.write', service) && actionButton(label, work, 'small');
  };
  const handler = ({ resolvedBy, acknowledgedBy, status }: Alert): Child =>
    status !== 'new' && `by ${resolvedBy ?? acknowledgedBy}`;
  return [
    { title: 'Severity', cell: severityBadge },
    ...serviceColumn<Alert>(context),
    { title: 'Caller', width: 'half', cell: (alert) => callerCell(alert, context) },
    {
      title: 'Cause',
      width: 'half',
      cell: (alert) => twoLines(alertSummary(alert), textIn(alert.metadata, 'route')),
    },
    { title: 'Raised', cell: ({ time }) => relativeTime(time) },
    {
      title: 'Status',
      cell: (alert) => twoLines(badge(alert.status, STATUS_TONES[alert.status]), handler(alert)),
    },
    {
      title: '',
      cell: (alert) => [
        alert.status === 'new' && step(alert, 'Acknowledge'),
        alert.status !== 'resolved' && step(alert, 'Resolve'),
        alert.metadata.callerType === 'identity' &&
          revokeButton(context, { ...alert, subject: alert.caller }, 'alert', 'small'),
      ],
    },
  ];
}

function blockColumns(context: ViewContext, changed: () => Promise<void>): Column<Block>[] {
  const lift = ({ service, id, caller }: Block): void =>
    openForm('Lift the block?', h('p', '', 'Every replica will stop blocking ', h('b', '', caller), '.'), {
      label: 'Lift the block',
      submit: () => remove(`blocks/${encodeURIComponent(id)}`, { service }),
      done() {
        notify('The block is lifted.');
        void changed();
      },
    });
  const effect = ({ type }: Block): string =>
    type === 'identity' ? 'Its credentials are refused' : 'Valid credentials from it still pass';
  return [
    ...serviceColumn<Block>(context),
    {
      title: 'Caller',
      width: 'half',
      cell: ({ caller, authenticator }) => twoLines(caller, authenticator ?? 'address'),
    },
    {
      title: 'Cause',
      width: 'grow',
      cell: (block) => twoLines(`Too many ${KINDS[block.kind] ?? block.kind}`, effect(block)),
    },
    { title: 'Began', cell: ({ since }) => relativeTime(since) },
    { title: 'Ends', cell: ({ until }) => relativeTime(until) },
    {
      title: '',
      cell: (block) =>
        context.can('postern:blocks.write', block.service) && button('Lift', () => lift(block), 'small'),
    },
  ];
}

export function alertsView(context: ViewContext): ViewContent {
  const { params, can } = context;
  const choices = (any: string, values: object): [string, string][] => [
    ['', any],
    ...Object.keys(values).map((value): [string, string] => [
      value,
      value.charAt(0).toUpperCase() + value.slice(1),
    ]),
  ];
  const status = select(choices('Any status', STATUS_TONES), params.get('status'), 'Status');
  const severity = select(choices('Any severity', SEVERITY_TONES), params.get('severity'), 'Severity');
  const query = (): Record<string, string> => ({ status: status.value, severity: severity.value });
  const refresh = async (): Promise<void> => {
    context.refreshAlertCount();
    await Promise.all([alerts.reload(), blocks.reload()]);
  };
  const alerts = panel(async () => {
    if (!can('postern:alerts.read')) return lacksScope('postern:alerts.read');
    const nothing = empty(
      status.value || severity.value ? 'No alerts match' : 'No alerts',
      'One is raised when a caller passes a threshold under anomalies in the configuration.',
    );
    return pagedTable({
      path: 'alerts',
      query: query(),
      columns: alertColumns(context, refresh),
      empty: nothing,
    });
  });
  const blocks = panel(async () => {
    if (!can('postern:blocks.read')) return lacksScope('postern:blocks.read');
    const nothing = h('p', 'quiet', 'Nobody is blocked.');
    const list = await pagedTable({
      path: 'blocks',
      query: {},
      columns: blockColumns(context, refresh),
      empty: nothing,
    });
    const unseen = context.service ? [] : context.services.filter((each) => each.blocks === 'memory');
    const names = unseen.map(({ name }) => name).join(', ');
    return [
      list,
      names && h('p', 'quiet sub', `Not shown, because they keep blocks without Redis: ${names}.`),
    ];
  });
  status.onchange = severity.onchange = () => {
    saveFilters('alerts', query());
    void alerts.reload();
  };
  return {
    actions: button('Refresh', refresh),
    body: h(
      'div',
      'stack',
      card('Active blocks', blocks.element),
      card('Alerts', alerts.element, h('div', 'actions', status, severity)),
    ),
  };
}
