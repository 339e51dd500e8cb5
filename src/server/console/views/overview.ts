import type { Json } from '../../api/shapes.js';
import { get, type Page } from '../client.js';
import { button, type Child, h } from '../dom.js';
import { count, RANGES, relativeTime, share, timeText } from '../format.js';
import { linkTo, remember, type ViewContent, type Visit } from '../navigation.js';
import { amountOf, SERIES, type Series, trafficChart } from '../parts/chart.js';
import { select } from '../parts/forms.js';
import { badge, card } from '../parts/pieces.js';
import { empty, panel } from '../parts/states.js';
import { alertSummary, severityBadge } from './alerts.js';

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

function tiles({ steps }: Json<'Traffic'>, since: string): HTMLElement {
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
    return h('a', { className: 'card tile', href: linkTo('events', { since, type: series.types }) }, content);
  });
  return h('div', 'tiles', all);
}

async function topCallers(since: string): Promise<Child> {
  const { callers, countedSince } = await get<Json<'Callers'>>('callers', { since });
  const entries = callers
    .filter(({ refused }) => refused > 0)
    .map(({ subject, subjectHash, authenticator, address, refused }) => ({
      label: [subject ?? address, h('span', 'sub', ` ${authenticator ?? 'unverified'}`)],
      amount: refused,
      href: linkTo('events', { since, subjectHash, authenticator, address }),
    }));
  const note =
    countedSince &&
    `Counted since ${timeText(countedSince, 'dayAndMinute')}: the range holds too many events.`;
  return [ranking(entries), note && h('p', 'table-foot sub', note)];
}

async function newAlertBanner(): Promise<Child> {
  // The count in the menu and the view of alerts say the rest, and report a failure.
  const page = await get<Page<Json<'Alert'>>>('alerts', { status: 'new', limit: 2 }).catch(() => undefined);
  const [alert, another] = page?.items ?? [];
  if (!alert) return undefined;
  return h(
    'a',
    { className: 'card banner', href: linkTo('alerts', { status: 'new' }) },
    severityBadge(alert),
    h('span', 'clip', h('b', '', alert.caller), `: ${alertSummary(alert)}, `, relativeTime(alert.time)),
    badge(another ? 'See all new alerts' : 'See the alert'),
  );
}

export function overviewView({ params, can }: Visit): ViewContent {
  const range = select(RANGES, params.get('since') ?? '24h', 'Time range');
  const hidden = new Set<Series>();
  const content = panel(async () => {
    const since = range.value;
    const callers = panel(() => topCallers(since));
    const [traffic, banner] = await Promise.all([
      get<Json<'Traffic'>>('traffic', { since }),
      can('postern:alerts.read') && newAlertBanner(),
    ]);
    const reasons = traffic.codes.map(({ code, count: amount }) => ({
      label: h('code', '', code),
      amount,
      href: linkTo('events', { since, code }),
    }));
    const chart = SERIES.some((series) => amountOf(series, traffic.steps) > 0)
      ? trafficChart(traffic, hidden)
      : empty('No requests in this time', 'They show here a few seconds after Envoy asks about them.');
    return h(
      'div',
      'stack',
      banner,
      tiles(traffic, since),
      card('Requests', chart, h('span', 'sub', `As of ${timeText(Date.now(), 'second')}`)),
      h('div', 'pair', card('Most refused callers', callers.element), card('Reasons', ranking(reasons))),
    );
  });
  range.onchange = () => {
    remember('overview', { since: range.value });
    void content.reload();
  };
  const timer = setInterval(() => {
    if (!content.element.isConnected) clearInterval(timer);
    else if (!document.hidden && !content.element.querySelector(':focus, .picked')) void content.reload();
  }, REFRESH_EVERY_MS);
  return { actions: [range, button('Refresh', content.reload)], body: content.element };
}
