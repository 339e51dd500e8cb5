import type { Json } from '../api/shapes.js';
import { get, type Page, selectService } from './client.js';
import { type Child, fill, h } from './dom.js';
import { type Account, currentLocation, linkTo, type ViewContent, type ViewContext } from './navigation.js';
import { brand, icon } from './parts/icons.js';
import { serviceChoice, servicePicker } from './parts/services.js';
import { empty, lacksScope } from './parts/states.js';
import { themeButton } from './theme.js';
import { VIEWS, type View } from './views/index.js';

const ALERT_COUNT_EVERY_MS = 30_000;
const MAX_ALERTS_COUNTED = 99;
const NOT_ENFORCING =
  'Nothing is enforced: with enforce: false, every request is allowed and denials are only logged.';

function sidebar(
  session: Json<'Session'>,
  picker: Child,
  links: readonly HTMLElement[],
  signOut: () => void,
): HTMLElement {
  const leave = { className: 'button icon-only', title: 'Sign out', ariaLabel: 'Sign out', onclick: signOut };
  return h(
    'header',
    'sidebar',
    h(
      'div',
      { className: 'service', title: `postern ${session.version}` },
      brand(),
      !session.console && h('span', 'badge plain', session.service),
    ),
    picker,
    h('nav', { ariaLabel: 'Views' }, links),
    h(
      'div',
      'account',
      h('div', 'who', h('span', 'clip', session.subject), h('span', 'clip sub', session.authenticator)),
      themeButton(),
      h('button', leave, icon('leave')),
    ),
  );
}

function contentOf(view: View, context: ViewContext): ViewContent {
  const { service, services, params, can } = context;
  if (!service && (params.has('service') || services.length === 0)) {
    const text = 'It does not exist in this database, or you have no rights in it.';
    return { body: h('div', 'card', empty('No such service', text)) };
  }
  if (!view.scopes.some((scope) => can(scope))) return { body: h('div', 'card', lacksScope(view.scopes[0])) };
  return !service && view.needsService
    ? { body: serviceChoice(context, view.name, view.scopes) }
    : view.render(context);
}

function show(main: HTMLElement, view: View, context: ViewContext): void {
  const { actions, body } = contentOf(view, context);
  document.title = `${view.title} · ${context.service?.name ?? 'All services'} · postern`;
  fill(
    main,
    context.service?.enforce === false && h('p', 'notice warn', NOT_ENFORCING),
    h(
      'div',
      'heading',
      h('div', '', h('h1', '', view.title), h('p', 'muted', view.purpose)),
      h('div', 'actions', actions),
    ),
    body,
  );
}

/** Draws the console for a caller who has signed in. Gives the function that stops it. */
export function openShell(app: HTMLElement, account: Account, signOut: () => void): () => void {
  const { session, services } = account;
  let service: ViewContext['service'];
  const can: ViewContext['can'] = (scope, name = service?.name) =>
    services.some((each) => each.name === (name ?? each.name) && each.scopes.includes(scope));
  const picker = h('div', 'picker');
  const newAlerts = h('span', 'new-alerts');
  const main = h('main', { className: 'view', tabIndex: -1 });
  const links = VIEWS.map(({ name, title }) => h('a', '', icon(name), title, name === 'alerts' && newAlerts));

  async function refreshAlertCount(): Promise<void> {
    if (!can('postern:alerts.read')) return fill(newAlerts);
    if (document.hidden) return;
    // The views report failures; here one only takes the count away.
    const page = await get<Page<unknown>>('alerts', { status: 'new', limit: MAX_ALERTS_COUNTED }).catch(
      () => undefined,
    );
    const total = page?.items.length;
    fill(newAlerts, !!total && [`${total}${page.next ? '+' : ''}`, h('span', 'visually-hidden', ' new')]);
  }

  function closeDialogs(): void {
    // A new key stays in view: rotating one's own key can end the session, and it is shown only once.
    for (const dialog of document.querySelectorAll('dialog'))
      if (!dialog.querySelector('.secret')) dialog.close();
  }

  function navigate(): void {
    const { name, params } = currentLocation();
    const named = params.get('service') ?? (services.length === 1 ? services[0]?.name : undefined);
    service = services.find((each) => each.name === named);
    selectService(service?.name);
    const view =
      VIEWS.find((each) => each.name === name) ??
      VIEWS.find(({ scopes }) => scopes.some((scope) => can(scope))) ??
      VIEWS[0];
    for (const [index, each] of VIEWS.entries()) {
      const href = linkTo(each.name, { service: session.console ? service?.name : undefined });
      Object.assign(links[index] ?? {}, { href, ariaCurrent: each === view ? 'page' : null });
    }
    closeDialogs();
    const context = { ...account, service, params, can, refreshAlertCount };
    // The arrow keys change a closed list's value at each press, so the picker must keep the focus.
    const wasPicking = picker.contains(document.activeElement);
    fill(picker, session.console && servicePicker(context, view.name));
    show(main, view, context);
    (wasPicking ? picker.querySelector('select') : main)?.focus({ preventScroll: true });
    scrollTo(0, 0);
    void refreshAlertCount();
  }

  const skip = h('button', { className: 'button skip', onclick: () => main.focus() }, 'Skip to the content');
  fill(app, h('div', 'shell', skip, sidebar(session, picker, links, signOut), main));
  navigate();
  addEventListener('hashchange', navigate);
  const timer = setInterval(refreshAlertCount, ALERT_COUNT_EVERY_MS);
  return () => {
    removeEventListener('hashchange', navigate);
    clearInterval(timer);
    selectService(undefined);
    closeDialogs();
  };
}
