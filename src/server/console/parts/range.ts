import { h } from '../dom.js';
import { type Choices, input, select } from './forms.js';

/** As the API takes them: a duration before now, or an exact time. */
export type Range = { readonly since?: string | undefined; readonly until?: string | undefined };

export const PRESETS = [
  ['1h', 'Last hour'],
  ['6h', 'Last 6 hours'],
  ['24h', 'Last 24 hours'],
  ['7d', 'Last 7 days'],
  ['30d', 'Last 30 days'],
  ['90d', 'Last 90 days'],
] as const;

const CUSTOM = 'custom';
/** A time input reports a change at each key, and each costs queries. */
const TYPING_PAUSE_MS = 400;
const UNIT_MS: Readonly<Record<string, number>> = { m: 60_000, h: 3_600_000, d: 86_400_000 };

export const durationMs = (text: string): number =>
  Number(text.slice(0, -1)) * (UNIT_MS[text.slice(-1)] ?? Number.NaN);

const isInstant = (text = ''): boolean => /^\d{4}-/.test(text) && !Number.isNaN(Date.parse(text));

/** As a datetime-local input writes it, in the browser's zone. */
function localText(instant: string | undefined): string {
  if (!instant || !isInstant(instant)) return '';
  const time = new Date(instant);
  return new Date(time.getTime() - time.getTimezoneOffset() * 60_000).toISOString().slice(0, 16);
}

/** A preset as two times, for the operator to change. */
function exactRange({ since = '' }: Range): Range {
  const until = Math.ceil(Date.now() / 60_000) * 60_000;
  const length = durationMs(since) || durationMs('1d');
  return { since: new Date(until - length).toISOString(), until: new Date(until).toISOString() };
}

export function rangeIn(params: URLSearchParams): Range {
  return { since: params.get('since') ?? undefined, until: params.get('until') ?? undefined };
}

export interface RangePicker {
  readonly element: HTMLElement;
  value(): Range;
  /** Does not call `changed`. */
  set(range: Range): void;
}

/** Presets, and a custom range with two times. */
export function rangePicker(first: Range, changed: () => void, moreChoices: Choices = []): RangePicker {
  const isCustom = ({ since, until }: Range): boolean => until !== undefined || isInstant(since);
  const choices: Choices = [...moreChoices, ...PRESETS, [CUSTOM, 'Custom range']];
  const preset = select(choices, isCustom(first) ? CUSTOM : first.since, 'Time range');
  const from = input({ type: 'datetime-local', ariaLabel: 'From' });
  const to = input({ type: 'datetime-local', ariaLabel: 'Until', title: 'Leave it empty for now' });
  const custom = h('span', 'custom-range', from, h('span', 'sub', 'to'), to);
  let range: Range;
  let timer: ReturnType<typeof setTimeout> | undefined;

  function set(next: Range): void {
    range = next;
    preset.value = isCustom(next) ? CUSTOM : (next.since ?? '');
    custom.hidden = !isCustom(next);
    [from.value, to.value] = [localText(next.since), localText(next.until)];
  }

  const element = h('span', 'range', preset, custom);
  element.onchange = (event) => {
    // A filter bar around it would apply the change a second time.
    event.stopPropagation();
    const instantIn = ({ value }: HTMLInputElement): string | undefined =>
      Number.isNaN(Date.parse(value)) ? undefined : new Date(value).toISOString();
    if (event.target === from) range = { ...range, since: instantIn(from) };
    else if (event.target === to) range = { ...range, until: instantIn(to) };
    else set(preset.value === CUSTOM ? exactRange(range) : { since: preset.value || undefined });
    clearTimeout(timer);
    timer = setTimeout(() => element.isConnected && changed(), event.target === preset ? 0 : TYPING_PAUSE_MS);
  };
  set(first);
  return { element, value: () => range, set };
}
