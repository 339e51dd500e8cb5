import type { Json } from '../api/shapes.js';
import { get, type Page } from './client.js';
import { fill, h } from './dom.js';
import { currentPlace, linkTo, type Visit } from './navigation.js';
import { brand, icon } from './parts/icons.js';
import { lacksScope } from './parts/states.js';
import { themeButton } from './theme.js';
import { VIEWS, type View } from './views/index.js';

const RECOUNT_EVERY_MS = 30_000;
const MAX_ALERTS_COUNTED = 99;
const NOT_ENFORCING =
  'Nothing is enforced: with enforce: false, every request is allowed and denials are only logged.';

function sidebar(session: Json<'Session'>, links: readonly HTMLElement[], signOut: () => void): HTMLElement {
  const leave = { className: 'button icon-only', title: 'Sign out', ariaLabel: 'Sign out', onclick: signOut };
  return h(
    'header',
    'sidebar',
    h(
      'div',
      'service',
      brand(),
      h('span', { className: 'badge plain', title: `postern ${session.version}` }, session.service),
    ),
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

function show(main: HTMLElement, view: View, visit: Visit): void {
  const permitted = view.scopes.some(visit.can);
  const { actions, body } = permitted
    ? view.render(visit)
    : { body: h('div', 'card', lacksScope(view.scopes[0])) };
  document.title = `${view.title} · ${visit.session.service} · postern`;
  fill(
    main,
    !visit.session.enforce && h('p', 'notice warn', NOT_ENFORCING),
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
export function openShell(app: HTMLElement, session: Json<'Session'>, signOut: () => void): () => void {
  const can: Visit['can'] = (scope) => session.scopes.includes(scope);
  const newAlerts = h('span', 'tally');
  const main = h('main', { className: 'view', tabIndex: -1 });
  const links = VIEWS.map(({ name, title }) =>
    h('a', { href: linkTo(name) }, icon(name), title, name === 'alerts' && newAlerts),
  );

  async function recountAlerts(): Promise<void> {
    if (!can('postern:alerts.read') || document.hidden) return;
    // The views report failures; here one only takes the count away.
    const page = await get<Page<unknown>>('alerts', { status: 'new', limit: MAX_ALERTS_COUNTED }).catch(
      () => undefined,
    );
    const total = page?.items.length;
    fill(newAlerts, !!total && [`${total}${page.next ? '+' : ''}`, h('span', 'spoken', ' new')]);
  }

  function closeDialogs(): void {
    // A new key stays in view: rotating one's own key can end the session, and it is shown only once.
    for (const dialog of document.querySelectorAll('dialog'))
      if (!dialog.querySelector('.secret')) dialog.close();
  }

  function navigate(): void {
    const { name, params } = currentPlace();
    const view =
      VIEWS.find((each) => each.name === name) ?? VIEWS.find(({ scopes }) => scopes.some(can)) ?? VIEWS[0];
    for (const [index, link] of links.entries()) link.ariaCurrent = VIEWS[index] === view ? 'page' : null;
    closeDialogs();
    show(main, view, { session, params, can, recountAlerts });
    main.focus({ preventScroll: true });
    scrollTo(0, 0);
    void recountAlerts();
  }

  const skip = h('button', { className: 'button skip', onclick: () => main.focus() }, 'Skip to the content');
  fill(app, h('div', 'shell', skip, sidebar(session, links, signOut), main));
  navigate();
  addEventListener('hashchange', navigate);
  const timer = setInterval(recountAlerts, RECOUNT_EVERY_MS);
  return () => {
    removeEventListener('hashchange', navigate);
    clearInterval(timer);
    closeDialogs();
  };
}
