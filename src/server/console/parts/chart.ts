// Requests over time, as stacked columns.

import type { EventType } from '../../../stores/records/event.js';
import type { Json } from '../../api/shapes.js';
import { fill, h } from '../dom.js';
import { count, shortCount, type Tone, timeText } from '../format.js';
import { linkTo } from '../navigation.js';

type Traffic = Json<'Traffic'>;
type Step = Traffic['steps'][number];

export interface Series {
  readonly label: string;
  readonly tone: Tone;
  readonly types: readonly EventType[];
}

/** From the bottom up: refusals stand on the axis, where small amounts can be compared. */
export const SERIES: readonly [Series, Series, Series, Series] = [
  { label: 'Not authenticated', tone: 'warn', types: ['authentication_failure', 'token_validation_failure'] },
  { label: 'Not authorized', tone: 'bad', types: ['authorization_failure'] },
  { label: 'Rate limited', tone: 'limit', types: ['rate_limit_exceeded'] },
  { label: 'Allowed', tone: 'good', types: ['authorization_success'] },
];

const GRID_LINES = 4;
const MAX_TIME_LABELS = 7;
const LABEL_GAPS_MS = [1, 5, 10, 15, 30, 60, 120, 240, 360, 720, 1440, 2880, 7200, 20_160, 86_400].map(
  (minutes) => minutes * 60_000,
);
const DAY_MS = 86_400_000;

export function amountOf({ types }: Series, steps: readonly Pick<Step, 'counts'>[]): number {
  return steps.reduce((sum, { counts }) => types.reduce((all, type) => all + (counts[type] ?? 0), sum), 0);
}

/** The least round number between grid lines that makes room for `most`. */
function gridStep(most: number): number {
  const least = Math.max(1, most / GRID_LINES);
  const magnitude = 10 ** Math.floor(Math.log10(least));
  const steps = [1, 1.25, 1.5, 2, 2.5, 3, 4, 5, 7.5].map((factor) => factor * magnitude);
  return steps.find((step) => step >= least && Number.isInteger(step)) ?? 10 * magnitude;
}

function columnOf(step: Step, shown: readonly Series[], top: number): HTMLElement {
  const parts = shown.map((series) => {
    const [amount, part] = [amountOf(series, [step]), h('div', `part ${series.tone}`)];
    part.style.height = `${(100 * amount) / top}%`;
    return amount > 0 && part;
  });
  return h('div', 'column', parts);
}

/** Labels stand at round local times, and keep clear of the ends. */
function timeAxis({ steps, stepMs }: Traffic): HTMLElement {
  const [start, span] = [Date.parse(steps[0]?.time ?? ''), steps.length * stepMs];
  const gap = LABEL_GAPS_MS.find((each) => Math.floor(span / each) <= MAX_TIME_LABELS) ?? span;
  const offset = new Date(start).getTimezoneOffset() * 60_000;
  const axis = h('div', { className: 'time-axis', ariaHidden: 'true' });
  for (let time = start - ((start - offset) % gap); time < start + span; time += gap) {
    const position = (100 * (time - start)) / span;
    const label = h('span', '', timeText(time, gap < DAY_MS ? 'minute' : 'day'));
    label.style.left = `${position}%`;
    if (position > 2 && position < 98) axis.append(label);
  }
  return axis;
}

/** The pointer or the arrow keys pick a column; a click or Enter opens its events. */
function plotOf({ steps, stepMs }: Traffic, shown: readonly Series[], top: number): HTMLElement {
  const columns = steps.map((step) => columnOf(step, shown, top));
  const tip = h('div', { className: 'tip', role: 'status' });
  const ariaLabel = 'Requests over time. The arrow keys read each column, and Enter opens its events.';
  const plot = h('div', { className: 'plot', tabIndex: 0, role: 'application', ariaLabel }, columns, tip);
  const endOf = (step: Step): number => Date.parse(step.time) + stepMs;
  let picked = -1;

  const pick = (index: number): void => {
    if (index === picked) return;
    columns[picked]?.classList.remove('picked');
    columns[index]?.classList.add('picked');
    picked = index;
    const step = steps[index];
    if (!step) {
      fill(tip);
      return;
    }
    const end = timeText(endOf(step), stepMs < DAY_MS ? 'minute' : 'dayAndMinute');
    const lines = SERIES.toReversed().map((series) =>
      h(
        'div',
        '',
        h('i', `swatch ${series.tone}`),
        series.label,
        h('b', '', ` ${count(amountOf(series, [step]))}`),
      ),
    );
    fill(tip, h('strong', '', `${timeText(step.time, 'dayAndMinute')} – ${end}`), lines);
    tip.style.left = `${(100 * (index + 0.5)) / steps.length}%`;
    tip.classList.toggle('leftwards', index > steps.length / 2);
  };
  const open = (): void => {
    const step = steps[picked];
    if (step)
      location.hash = linkTo('events', { since: step.time, until: new Date(endOf(step)).toISOString() });
  };
  const last = steps.length - 1;
  plot.onpointermove = ({ clientX }) => {
    const { left, width } = plot.getBoundingClientRect();
    pick(Math.min(last, Math.floor(((clientX - left) / width) * steps.length)));
  };
  plot.onkeydown = (event) => {
    const to = { ArrowLeft: picked - 1, ArrowRight: picked + 1, Home: 0, End: last }[event.key];
    if (event.key === 'Enter') open();
    if (to === undefined) return;
    event.preventDefault();
    pick(Math.max(0, Math.min(last, to)));
  };
  plot.onfocus = () => pick(picked < 0 ? last : picked);
  plot.onpointerleave = plot.onblur = () => pick(-1);
  plot.onclick = open;
  return plot;
}

/** `hidden` outlives the chart, so that a refresh keeps the reader's choice of series. */
export function trafficChart(traffic: Traffic, hidden: Set<Series>): HTMLElement {
  const area = h('div', 'chart-area');
  const draw = (): void => {
    const shown = SERIES.filter((series) => !hidden.has(series));
    const totals = traffic.steps.map((step) =>
      shown.reduce((sum, series) => sum + amountOf(series, [step]), 0),
    );
    const gap = gridStep(Math.max(...totals));
    const marks = Array.from({ length: GRID_LINES + 1 }, (_, index) =>
      h('span', '', shortCount((GRID_LINES - index) * gap)),
    );
    fill(
      area,
      h('div', { className: 'count-axis', ariaHidden: 'true' }, marks),
      plotOf(traffic, shown, gap * GRID_LINES),
      timeAxis(traffic),
    );
  };
  const switches = SERIES.toReversed().map((series) => {
    const onclick = (): void => {
      if (!hidden.delete(series)) hidden.add(series);
      toggle.ariaPressed = `${!hidden.has(series)}`;
      draw();
    };
    const toggle = h(
      'button',
      { ariaPressed: `${!hidden.has(series)}`, onclick },
      h('i', `swatch ${series.tone}`),
      series.label,
    );
    return toggle;
  });
  draw();
  return h(
    'div',
    'chart',
    area,
    h('div', { className: 'legend', role: 'group', ariaLabel: 'Series shown' }, switches),
  );
}
