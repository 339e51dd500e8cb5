// Small things that many views show.
import { type Child, h } from '../dom.js';
import { type Tone, timeText } from '../format.js';

export function badge(text: string, tone: Tone = 'plain'): HTMLElement {
  return h('span', `badge ${tone}`, text);
}

export function tags(texts: readonly string[], most = texts.length): Child {
  if (texts.length === 0) return undefined;
  const rest = texts.slice(most);
  return h(
    'span',
    'tags',
    texts.slice(0, most).map((text) => h('code', 'tag', text)),
    rest.length > 0 && h('span', { className: 'sub', title: rest.join(', ') }, `+${rest.length} more`),
  );
}

/** A value with a quieter one beneath it. Each keeps to one line. */
export function twoLines(first: Child, second?: Child): HTMLElement {
  const line = (className: string, text: Child): HTMLElement =>
    h('div', { className, title: typeof text === 'string' ? text : '' }, text);
  return h('div', 'lines', line('clip', first), !!second && line('clip sub', second));
}

export function card(title: string, content: Child, aside?: Child): HTMLElement {
  return h(
    'section',
    { className: 'card', ariaLabel: title },
    h('div', 'card-head', h('h2', '', title), aside),
    content,
  );
}

/** Names and values. Those without a value are left out. */
export function facts(pairs: readonly (readonly [string, Child])[]): HTMLElement {
  return h(
    'dl',
    'facts',
    pairs.map(([name, value]) => !!value && [h('dt', '', name), h('dd', '', value)]),
  );
}

function valueText(value: unknown): string {
  return typeof value === 'string' ? value : JSON.stringify(value);
}

export function valueFacts(values: Readonly<Record<string, unknown>>): HTMLElement {
  return facts(Object.entries(values).map(([name, value]) => [name, h('code', '', valueText(value))]));
}

export function countedNote(countedSince: string | undefined): Child {
  const since = countedSince && timeText(countedSince, 'dayAndMinute');
  return since && h('p', 'table-foot sub', `Counted since ${since}: the range has too many events.`);
}

export function linkButton(label: string, href: string, className = ''): HTMLElement {
  return h('a', { className: `button ${className}`, href }, label);
}
