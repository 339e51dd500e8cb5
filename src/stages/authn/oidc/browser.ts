// What a browser is told. Only a page navigation can follow a redirect to the issuer, or show a page.
import type { Context } from '../../../core/context.js';
import type { Header, HttpResponse } from '../../../core/denial.js';
import type { Request } from '../../../core/request.js';

/** The callback's URL holds a code, which no cache and no other page may get. */
const PRIVATE: readonly Header[] = [
  { name: 'cache-control', value: 'no-store' },
  { name: 'referrer-policy', value: 'strict-origin' },
];
const HTML: readonly Header[] = [
  { name: 'content-type', value: 'text/html; charset=utf-8' },
  { name: 'content-security-policy', value: "default-src 'none'; frame-ancestors 'none'" },
];

export function isNavigation({ method, headers }: Request): boolean {
  if (method !== 'GET') return false;
  const mode = headers.get('sec-fetch-mode');
  if (mode !== undefined) return mode === 'navigate';
  return !headers.has('x-requested-with') && (headers.get('accept') ?? '').includes('text/html');
}

export function redirect(status: 302 | 303, location: string, headers: readonly Header[] = []): HttpResponse {
  return { status, headers: [{ name: 'location', value: location }, ...PRIVATE, ...headers], body: '' };
}

function escaped(text: string): string {
  return text.replace(/[&<>"']/g, (character) => `&#${character.charCodeAt(0)};`);
}

function page(status: number, title: string, html: string, headers: readonly Header[]): HttpResponse {
  const head = `<meta name="viewport" content="width=device-width"><meta name="color-scheme" content="light dark">`;
  return {
    status,
    headers: [...HTML, ...PRIVATE, ...headers],
    body: `<!doctype html><html lang="en">${head}<title>${title}</title><h1>${title}</h1>${html}</html>`,
  };
}

interface Failure {
  readonly status: number;
  readonly title: string;
  /** Where a click leads. Nothing follows it by itself, so a failure never loops. */
  readonly retryUrl: string;
  readonly headers?: readonly Header[];
}

export function failurePage(
  { decisionId }: Context,
  { status, title, retryUrl, headers = [] }: Failure,
): HttpResponse {
  const retry = `<p><a href="${escaped(retryUrl)}">Try again</a></p>`;
  return page(
    status,
    title,
    `${retry}<p>If it fails again, give your administrator this id: <code>${decisionId}</code></p>`,
    headers,
  );
}

/** Loads itself again, for work that takes longer than the proxy waits. */
export function waitingPage(status: number): HttpResponse {
  return page(status, 'Signing you in', '<p>This takes a moment.</p>', [{ name: 'refresh', value: '1' }]);
}

export function logoutPage(): HttpResponse {
  return page(200, 'Sign out?', '<form method="post"><button autofocus>Sign out</button></form>', []);
}

export function signedOutPage(headers: readonly Header[]): HttpResponse {
  return page(200, 'You are signed out', '<p><a href="/">Sign in again</a></p>', headers);
}
