// What stands in for content that is loading, empty or out of reach.
import { ApiError } from '../client.js';
import { button, type Child, fill, h } from '../dom.js';
import { sentence } from '../format.js';
import { type IconName, icon } from './icons.js';

const NOTICE_MS = 6000;

function state(picture: IconName, title: string, text: Child, action?: Child): HTMLElement {
  return h(
    'div',
    `state ${picture}`,
    icon(picture),
    h('p', 'state-title', title),
    h('p', 'muted', text),
    action,
  );
}

export function empty(title: string, text: Child): HTMLElement {
  return state('empty', title, text);
}

export function lacksScope(scope: string): HTMLElement {
  return state('locked', 'You may not see this', ['It needs the scope ', h('code', '', scope), '.']);
}

export function errorText(error: unknown): string {
  return sentence(error instanceof Error ? error.message : String(error));
}

export function failure(error: unknown, retry: () => void): HTMLElement {
  const text = errorText(error)
    .split('`')
    .map((part, index) => (index % 2 ? h('code', '', part) : part));
  if (error instanceof ApiError && error.code === 'not_configured') return empty('Not set up', text);
  const shown = state('error', 'This could not be loaded', text, button('Try again', retry));
  return Object.assign(shown, { role: 'alert' });
}

export interface Panel {
  readonly element: HTMLElement;
  reload(): Promise<void>;
}

/** Shows what `load` gives. While it loads again the old content stays, and only the latest load counts. */
export function panel(load: () => Promise<Child>): Panel {
  const element = h(
    'div',
    'panel',
    h('div', 'state loading', h('span', 'spinner'), h('span', 'visually-hidden', 'Loading')),
  );
  let latest = 0;
  async function reload(): Promise<void> {
    const attempt = ++latest;
    element.ariaBusy = 'true';
    const content = await load().catch((error: unknown) => failure(error, reload));
    if (attempt !== latest) return;
    const hadFocus = element.contains(document.activeElement);
    fill(element, content);
    element.ariaBusy = null;
    // Or a keyboard user would start again from the top of the page.
    if (hadFocus) Object.assign(element, { tabIndex: -1 }).focus({ preventScroll: true });
  }
  void reload();
  return { element, reload };
}

export function notify(text: string, tone: 'good' | 'bad' = 'good'): void {
  const notice = h('p', `toast ${tone}`, icon(tone === 'good' ? 'pass' : 'error'), text);
  document.getElementById('notices')?.append(notice);
  setTimeout(() => notice.remove(), NOTICE_MS);
}

/** A button whose work takes time. A second press does nothing meanwhile, and a failure is announced. */
export function actionButton(label: string, work: () => Promise<unknown>, className = ''): HTMLElement {
  const pressed = async (): Promise<void> => {
    if (element.ariaDisabled) return;
    element.ariaDisabled = 'true';
    await work().catch((error: unknown) => notify(errorText(error), 'bad'));
    element.ariaDisabled = null;
  };
  const element = button(label, pressed, className);
  return element;
}
