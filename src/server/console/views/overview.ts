import type { Json } from '../../api/shapes.js';
import { get, type Page } from '../client.js';
import { button, type Child, h } from '../dom.js';
import { count, relativeTime, share, timeText } from '../format.js';
import { linkTo, saveFilters, type ViewContent, type ViewContext } from '../navigation.js';
import { amountOf, SERIES, type Series, trafficChart } from '../parts/chart.js';
import { badge, card, countedNote } from '../parts/components.js';
import { filterBar, optional, searchBox } from '../parts/forms.js';
import { durationMs, PRESETS, type Range, rangeIn, rangePicker } from '../parts/range.js';
import { empty, panel } from '../parts/states.js';
import { alertSummary, severityBadge } from './alerts.js';
import { routeTable, serviceTable } from './overview-tables.js';

const REFRESH_EVERY_MS = 30_000;
const MAX_RANKED = 10;

interface Ranked {
  readonly label: Child;
  readonly amount: number;
  readonly href: string;
}

function ranking(entries: readonly Ranked[]): HTMLElement {
  if (entries.length === 0) return empty('Nobody was refused', 'No refusal was recorded in this time.');
  const most = Math.max(...entries.map(({ amount }) => amount));
  const rows = entries.slice(0, MAX_RANKED).map(({ label, amount, href }) => {
    const bar = h('span');
    bar.style.width = `${(100 * amount) / most}%`;
    return h(
      'li',
      '',
      h('a', { href }, h('span', 'clip', label), h('span', 'meter', bar), h('b', '', count(amount))),
    );
  });
  return h('ol', 'ranking', rows);
}

function tiles({ steps }: Json<'Traffic'>, range: Range): HTMLElement {
  const total = SERIES.reduce((sum, series) => sum + amountOf(series, steps), 0);
  const all = [...SERIES.slice(-1), ...SERIES.slice(0, -1)].map((series) => {
    const amount = amountOf(series, steps);
    const content = [
      h('span', 'tile-label', h('i', `swatch ${series.tone}`), series.label),
      h('strong', '', count(amount)),
      h('span', 'sub', `${share(amount, total)} of requests`),
    ];
    // Allowed requests are counted, but usually not stored.
    if (series.tone === 'good') return h('div', 'card tile', content);
    return h(
      'a',
      { className: 'card tile', href: linkTo('events', { ...range, type: series.types }) },
      content,
    );
  });
  return h('div', 'tiles', all);
}

async function topCallers(range: Range): Promise<Child> {
  const { callers, countedSince } = await get<Json<'Callers'>>('callers', range);
  const entries = callers
    .filter(({ refused }) => refused > 0)
    .map(({ subject, subjectHash, authenticator, address, refused }) => ({
      label: [subject ?? address, h('span', 'sub', ` ${authenticator ?? 'unverified'}`)],
      amount: refused,
      href: linkTo('events', { ...range, subjectHash, authenticator, address }),
    }));
  return [ranking(entries), countedNote(countedSince)];
}

async function newAlertBanner({ service }: ViewContext): Promise<Child> {
  // The count in the menu and the view of alerts say the rest, and report a failure.
  const page = await get<Page<Json<'Alert'>>>('alerts', { status: 'new', limit: 2 }).catch(() => undefined);
  const [alert, another] = page?.items ?? [];
  if (!alert) return undefined;
  return h(
    'a',
    { className: 'card banner', href: linkTo('alerts', { status: 'new' }) },
    severityBadge(alert),
    h(
      'span',
      'clip',
      h('b', '', alert.caller),
      `: ${alertSummary(alert)}${service ? '' : ` in ${alert.service}`}, `,
      relativeTime(alert.time),
    ),
    badge(another ? 'See all new alerts' : 'See the alert'),
  );
}

const hasRequests = (steps: Json<'Traffic'>['steps']): boolean =>
  SERIES.some((series) => amountOf(series, steps) > 0);

/** The last day; a shorter preset if all of the day's requests are in it; a longer one if the day has none. */
async function rangeWithData(): Promise<Range> {
  for (const since of ['24h', '7d', '30d', '90d']) {
    const { steps } = await get<Json<'Traffic'>>('traffic', { since });
    const first = steps.find((step) => hasRequests([step]));
    if (!first) continue;
    const age = Date.now() - Date.parse(first.time);
    const [shortest] = PRESETS.find(([preset]) => durationMs(preset) >= age) ?? [since];
    return { since: durationMs(shortest) < durationMs(since) ? shortest : since };
  }
  return { since: '24h' };
}

function eventSearch(): HTMLElement {
  const search = searchBox('Search all services', 'Decision id, trace id or subject', null);
  const open = async (): Promise<void> => {
    const text = optional(search);
    // A subject has an index, which finds its events at once however old they are. The next view reports a failure.
    const known = await get<Page<unknown>>('events', { subject: text, limit: 1 }).catch(() => undefined);
    location.hash = linkTo('events', known?.items.length ? { subject: text } : { search: text });
  };
  return h('div', 'card', filterBar(open, search));
}

export function overviewView(context: ViewContext): ViewContent {
  const { params, can, service } = context;
  const picker = rangePicker(rangeIn(params), () => {
    isChosen = true;
    saveFilters('overview', picker.value());
    void content.reload();
  });
  let isChosen = params.has('since') || params.has('until');
  const hidden = new Set<Series>();
  const content = panel(async () => {
    const found = isChosen ? undefined : await rangeWithData();
    // The operator may have chosen meanwhile.
    if (found && !isChosen) picker.set(found);
    isChosen = true;
    const range = picker.value();
    const [traffic, banner] = await Promise.all([
      get<Json<'Traffic'>>('traffic', range),
      can('postern:alerts.read') && newAlertBanner(context),
    ]);
    const reasons = traffic.codes.map(({ code, count: amount }) => ({
      label: h('code', '', code),
      amount,
      href: linkTo('events', { ...range, code }),
    }));
    const chart = hasRequests(traffic.steps)
      ? trafficChart(traffic, hidden)
      : empty('No requests in this time', 'They show here a few seconds after Envoy asks about them.');
    const byReason = card('Reasons', ranking(reasons));
    return h(
      'div',
      'stack',
      banner,
      tiles(traffic, range),
      card('Requests', chart, h('span', 'sub', `As of ${timeText(Date.now(), 'second')}`)),
      service
        ? [
            h('div', 'pair', card('Most refused callers', panel(() => topCallers(range)).element), byReason),
            card('By route', panel(() => routeTable(range)).element),
          ]
        : [card('By service', serviceTable(traffic, range, context)), byReason],
    );
  });
  const timer = setInterval(() => {
    if (!content.element.isConnected) clearInterval(timer);
    else if (!document.hidden && !content.element.querySelector(':focus, .picked')) void content.reload();
  }, REFRESH_EVERY_MS);
  return {
    actions: [picker.element, button('Refresh', content.reload)],
    body: [!service && eventSearch(), content.element],
  };
}
