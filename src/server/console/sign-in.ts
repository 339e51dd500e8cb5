import type { Json } from '../api/shapes.js';
import { ApiError, type CredentialLocation, get, type Page, setCredential } from './client.js';
import { h } from './dom.js';
import type { Account } from './navigation.js';
import { field, form, input, select } from './parts/forms.js';
import { brand } from './parts/icons.js';

interface SecurityScheme {
  readonly in?: 'header' | 'query' | 'cookie';
  readonly name?: string;
  readonly scheme?: string;
  readonly 'x-scheme'?: string;
  readonly 'x-logout'?: string;
}

export interface SignInOptions {
  readonly places: readonly CredentialLocation[];
  /** The browser sends a cookie by itself. */
  readonly takesCookie: boolean;
  /** Set where operators can sign in at their issuer. */
  readonly logoutPath: string | undefined;
}

const RETURN_KEY = 'postern.return';

function placeOf({
  in: place = 'header',
  name = 'authorization',
  scheme,
  ...rest
}: SecurityScheme): CredentialLocation[] {
  if (place === 'cookie') return [];
  return [
    scheme === 'bearer' ? { in: 'bearer', name } : { in: place, name, scheme: scheme ?? rest['x-scheme'] },
  ];
}

/** The server never sees the fragment, which names the view, so the tab keeps it during a login. */
function signInAtIssuer(): void {
  try {
    sessionStorage.setItem(RETURN_KEY, location.hash);
  } catch {
    // With storage switched off, the login ends on the first view.
  }
  location.assign('login');
}

export function returnFromIssuer(): void {
  try {
    const hash = sessionStorage.getItem(RETURN_KEY);
    sessionStorage.removeItem(RETURN_KEY);
    if (hash) history.replaceState(null, '', hash);
  } catch {
    // As above.
  }
}

/** The API's description says where its authenticators look for a credential. */
export async function readSignInOptions(): Promise<SignInOptions> {
  const { components } = await get<{ components: { securitySchemes: Record<string, SecurityScheme> } }>(
    'openapi.json',
  );
  const schemes = Object.values(components.securitySchemes);
  const places = schemes.flatMap(placeOf);
  // A URL ends up in logs, so the query is used only where nothing else will do.
  const inHeaders = places.filter((place) => place.in !== 'query');
  return {
    places: inHeaders.length > 0 ? inHeaders : places,
    takesCookie: schemes.some((scheme) => scheme.in === 'cookie'),
    logoutPath: schemes.map((scheme) => scheme['x-logout']).find(Boolean),
  };
}

export async function startSession(): Promise<Account> {
  try {
    const session = await get<Json<'Session'>>('session');
    return { session, services: (await get<Page<Json<'Service'>>>('services')).items };
  } catch (error) {
    if (error instanceof ApiError && error.status >= 400 && error.status < 500) setCredential(undefined);
    throw error;
  }
}

export function signInPage(
  { places, takesCookie, logoutPath }: SignInOptions,
  enter: (account: Account) => void,
  reason?: string,
): HTMLElement {
  const secret = input({ type: 'password', required: !takesCookie || logoutPath !== undefined });
  const place = select(
    places.map((each, index) => [
      `${index}`,
      each.in === 'bearer' ? 'Bearer token' : [each.name, each.in, each.scheme ?? ''].join(' ').trim(),
    ]),
  );
  const submit = async (): Promise<void> => {
    const [chosen, text] = [places[Number(place.value)], secret.value.trim().replace(/^Bearer +/i, '')];
    if (/[^ -~]/.test(text)) throw new Error('A key or token has only ASCII characters. Copy it again.');
    setCredential(chosen && text ? { ...chosen, secret: text } : undefined);
    enter(await startSession());
  };
  const hint = !secret.required
    ? 'Leave it empty to use your session cookie.'
    : 'It is kept in this tab only.';
  const takesKey = places.length > 0 || logoutPath === undefined;
  const atIssuer = { className: 'button primary', onclick: signInAtIssuer };
  return h(
    'main',
    'sign-in',
    h(
      'div',
      'card',
      brand(),
      h('h1', '', 'Sign in to the console'),
      reason && h('p', { className: 'notice warn', role: 'alert' }, reason),
      logoutPath && h('button', atIssuer, 'Sign in with your organization'),
      logoutPath && reason && h('a', { href: logoutPath }, 'Sign out of your organization'),
      takesKey &&
        form({ label: 'Sign in', submit }, [
          places.length > 0
            ? field('API key or token', secret, hint)
            : h('p', 'muted', 'The console uses your session cookie.'),
          places.length > 1 && field('Send it as', place),
        ]),
    ),
    takesKey &&
      h(
        'p',
        'muted',
        'No key yet? Make one with ',
        h('code', '', 'postern keys create --subject NAME \\\n--scope postern:viewer'),
      ),
  );
}
