import type { EventType } from '../../stores/records/event.js';
import type { Json } from '../api/shapes.js';
import { h } from './dom.js';

export type Tone = 'good' | 'warn' | 'bad' | 'limit' | 'info' | 'plain';

export const EVENT_BADGES: Readonly<Record<EventType, readonly [label: string, tone: Tone]>> = {
  authentication_failure: ['Not authenticated', 'warn'],
  token_validation_failure: ['Bad token', 'warn'],
  authorization_failure: ['Not authorized', 'bad'],
  rate_limit_exceeded: ['Rate limited', 'limit'],
  suspicious_activity: ['Suspicious activity', 'bad'],
  authentication_success: ['Authenticated', 'good'],
  authorization_success: ['Allowed', 'good'],
  data_access: ['Data access', 'info'],
  configuration_change: ['Change', 'plain'],
  events_dropped: ['Events dropped', 'bad'],
};

export function eventBadge({ type, metadata }: Json<'Event'>): readonly [label: string, tone: Tone] {
  if (type === 'authorization_success' && metadata.shadow) return ['Shadow denial', 'info'];
  return EVENT_BADGES[type] ?? [type, 'plain'];
}

/** An event's details, without the words that begin those of every shadow denial. */
export const reasonIn = (details: string): string =>
  details.replace(/^allowed, but would have been refused: /, '');

const whole = new Intl.NumberFormat();
const compact = new Intl.NumberFormat(undefined, { notation: 'compact', maximumFractionDigits: 1 });
const percent = new Intl.NumberFormat(undefined, { style: 'percent', maximumFractionDigits: 1 });
const relative = new Intl.RelativeTimeFormat('en');

const DAY = { month: 'short', day: 'numeric' } as const;
const MINUTE = { hour: '2-digit', minute: '2-digit', hourCycle: 'h23' } as const;
const timeFormats = (year?: 'numeric') =>
  ({
    // These two label the chart's axis, which has no room for a year.
    day: new Intl.DateTimeFormat(undefined, DAY),
    minute: new Intl.DateTimeFormat(undefined, MINUTE),
    dayAndMinute: new Intl.DateTimeFormat(undefined, { ...DAY, ...MINUTE, year }),
    second: new Intl.DateTimeFormat(undefined, { ...DAY, ...MINUTE, second: '2-digit', year }),
  }) as const;
const THIS_YEAR = timeFormats();
const OTHER_YEARS = timeFormats('numeric');

const UNITS = [
  ['year', 31_536_000],
  ['day', 86_400],
  ['hour', 3600],
  ['minute', 60],
] as const;

export const count = (value: number): string => whole.format(value);
export const shortCount = (value: number): string => compact.format(value);

export function share(part: number, total: number): string {
  const ratio = total === 0 ? 0 : part / total;
  return ratio > 0 && ratio < 0.001 ? `<${percent.format(0.001)}` : percent.format(ratio);
}

/** A date and time outside the current year names its year. */
export function timeText(time: string | number, format: keyof typeof THIS_YEAR): string {
  const date = new Date(time);
  const formats = date.getFullYear() === new Date().getFullYear() ? THIS_YEAR : OTHER_YEARS;
  return formats[format].format(date);
}

/** In the browser's time zone, with UTC as its tooltip. */
export function exactTime(time: string): HTMLElement {
  return h('time', { dateTime: time, title: time }, timeText(time, 'second'));
}

export function relativeTime(time: string): HTMLElement {
  const seconds = (Date.parse(time) - Date.now()) / 1000;
  const unit = UNITS.find(([, length]) => Math.abs(seconds) >= length);
  const soon = seconds > 5 ? 'within a minute' : 'just now';
  const text = unit ? relative.format(Math.round(seconds / unit[1]), unit[0]) : soon;
  return h('time', { dateTime: time, title: time }, text);
}

/** The API's details begin in lower case and have no full stop. */
export function sentence(text: string): string {
  const start = /^(?:the|there|a|an|no|nothing|only|this|say|too|send)\b/.test(text)
    ? text.charAt(0).toUpperCase()
    : text.charAt(0);
  return `${start}${text.slice(1)}${/[.?]$/.test(text) ? '' : '.'}`;
}

export function textIn(values: Readonly<Record<string, unknown>>, name: string): string | undefined {
  const value = values[name];
  return typeof value === 'string' ? value : undefined;
}
