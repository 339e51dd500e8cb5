import { type Child, h } from '../dom.js';
import { errorText } from './states.js';

type Control = HTMLInputElement | HTMLSelectElement | HTMLTextAreaElement;
export type Choices = readonly (readonly [value: string, label: string])[];

let lastId = 0;

export function input(properties: Partial<Omit<HTMLInputElement, 'style'>> = {}): HTMLInputElement {
  return h('input', { autocomplete: 'off', autocapitalize: 'off', spellcheck: false, ...properties });
}

export function searchBox(ariaLabel: string, placeholder: string, value: string | null): HTMLInputElement {
  return input({ type: 'search', ariaLabel, placeholder, value: value ?? '' });
}

export function textArea(placeholder: string, rows = 2): HTMLTextAreaElement {
  return h('textarea', { placeholder, rows, spellcheck: false, autocomplete: 'off' });
}

/** A `value` that is not among the choices is added to them, so that the control never misstates a filter. */
export function select(
  choices: Choices,
  value?: string | null,
  ariaLabel: string | null = null,
): HTMLSelectElement {
  const all: Choices =
    !value || choices.some(([each]) => each === value) ? choices : [...choices, [value, value]];
  return h(
    'select',
    { ariaLabel },
    all.map(([each, label]) => h('option', { value: each, selected: each === value }, label)),
  );
}

export function field(label: string, control: Control, hint?: string): HTMLElement {
  control.id = `field-${++lastId}`;
  if (hint) control.setAttribute('aria-describedby', `${control.id}-hint`);
  const help = hint && h('span', { className: 'sub', id: `${control.id}-hint` }, hint);
  return h('div', 'field', h('label', { htmlFor: control.id }, label), control, help);
}

export function row(...fields: Child[]): HTMLElement {
  return h('div', 'field-row', fields);
}

export const optional = ({ value }: Control): string | undefined => value.trim() || undefined;

/** Split at commas alone, since a role may hold a space. */
export function listIn({ value }: Control, separator = /,/): string[] {
  return value.split(separator).flatMap((item) => item.trim() || []);
}

export const scopesIn = (control: Control): string[] => listIn(control, /[\s,]/);

export function claimsIn(control: Control): unknown {
  try {
    return JSON.parse(optional(control) ?? '{}');
  } catch {
    throw new Error('The claims must be JSON, such as {"tenant": "acme"}.');
  }
}

export interface Submission {
  readonly label: string;
  readonly danger?: boolean;
  /** If it fails, the form says why and keeps what was typed. */
  submit(): Promise<void>;
}

export function form(
  { label, danger, submit }: Submission,
  fields: Child,
  otherButtons?: Child,
): HTMLFormElement {
  const problem = h('p', { className: 'notice bad', role: 'alert', hidden: true });
  const send = h('button', `button ${danger ? 'danger' : 'primary'}`, label);
  const onsubmit = async (event: Event): Promise<void> => {
    event.preventDefault();
    if (send.ariaDisabled) return;
    [send.ariaDisabled, problem.hidden] = ['true', true];
    await submit().catch((error: unknown) =>
      Object.assign(problem, { textContent: errorText(error), hidden: false }),
    );
    send.ariaDisabled = null;
  };
  return h(
    'form',
    { className: 'form', onsubmit },
    fields,
    problem,
    h('div', 'form-buttons', otherButtons, send),
  );
}

/** Filters that apply as soon as one changes, or on Enter. */
export function filterBar(apply: () => void, ...controls: Child[]): HTMLElement {
  const onsubmit = (event: Event): void => {
    event.preventDefault();
    apply();
  };
  const onchange = ({ target }: Event): void => {
    if (target instanceof HTMLSelectElement) apply();
  };
  const send = h('button', 'button', 'Search');
  return h('form', { className: 'filters', role: 'search', onsubmit, onchange }, controls, send);
}
