import type { Json } from '../../api/shapes.js';
import { post } from '../client.js';
import { button, h } from '../dom.js';
import { sentence } from '../format.js';
import { openDialog, openForm } from '../parts/dialogs.js';
import {
  type Choices,
  claimsIn,
  field,
  input,
  listIn,
  optional,
  row,
  scopesIn,
  select,
  textArea,
} from '../parts/forms.js';
import { notify } from '../parts/states.js';

type Key = Json<'Key'>;
type IssuedKey = Json<'IssuedKey'> & { readonly warnings?: readonly string[] };

export const LIFETIMES: Choices = [
  ['90d', 'In 90 days'],
  ['1d', 'In a day'],
  ['7d', 'In a week'],
  ['30d', 'In 30 days'],
  ['365d', 'In a year'],
  ['', 'Never'],
];
const OVERLAPS: Choices = [
  ['1d', 'In a day'],
  ['0s', 'At once'],
  ['1h', 'In an hour'],
  ['7d', 'In a week'],
];

export function keyAuthenticators({ authenticators }: Json<'Service'>): Choices {
  return authenticators.filter(({ keys }) => keys).map(({ name }) => [name, name]);
}

function showSecret({ key, subject, warnings = [] }: IssuedKey): void {
  const secret = input({ value: key, readOnly: true, className: 'secret', onfocus: () => secret.select() });
  const copy = button('Copy', async () => {
    secret.select();
    try {
      await navigator.clipboard.writeText(key);
      copy.textContent = 'Copied';
    } catch {
      // There is no clipboard over plain HTTP, except on localhost.
      copy.textContent = 'Selected: press Ctrl+C';
    }
  });
  openDialog(`New key for ${subject}`, (close) => [
    h('p', 'notice warn', 'Copy it now. It is not stored, and cannot be shown again.'),
    field('API key', secret),
    warnings.map((warning) => h('p', 'notice info', sentence(warning))),
    h('div', 'form-buttons', copy, button('Done', close, 'primary')),
  ]);
}

function issued(changed: () => void): (key: IssuedKey) => void {
  return (key) => {
    showSecret(key);
    changed();
  };
}

export function openKeyCreation(service: Json<'Service'>, changed: () => void): void {
  const [subject, name] = [input({ required: true, maxLength: 256 }), input({ maxLength: 256 })];
  const [authenticator, expires] = [select(keyAuthenticators(service)), select(LIFETIMES)];
  const [roles, scopes] = [input(), input()];
  const [rateLimit, claims] = [input({ type: 'number', min: '0' }), textArea('{"tenant": "acme"}')];
  const rights = service.scopes.map((value) => input({ type: 'checkbox', value }));
  const fields = [
    row(
      field('Subject', subject, 'The caller, as the upstream sees it.'),
      field('Name', name, 'Optional: what the key is for.'),
    ),
    row(field('Authenticator', authenticator), field('Expires', expires)),
    row(
      field('Roles', roles, 'Separated by commas.'),
      field('Rate limit', rateLimit, 'For limits with a rate_limit tier.'),
    ),
    field('Scopes', scopes, 'Separated by spaces.'),
    field('Claims', claims),
    h(
      'details',
      '',
      h('summary', '', `Rights on the console and API of ${service.name}`),
      h(
        'div',
        'choices',
        rights.map((right) => h('label', '', right, h('code', '', right.value.replace('postern:', '')))),
      ),
    ),
  ];
  const submit = (): Promise<IssuedKey> =>
    post(
      'keys',
      {
        subject: subject.value.trim(),
        name: optional(name),
        authenticator: authenticator.value,
        expiresIn: optional(expires),
        roles: listIn(roles),
        scopes: [...scopesIn(scopes), ...rights.filter(({ checked }) => checked).map(({ value }) => value)],
        rateLimit: rateLimit.value ? Number(rateLimit.value) : undefined,
        claims: claimsIn(claims),
      },
      { service: service.name },
    );
  openForm('Create an API key', fields, { label: 'Create', submit, done: issued(changed) });
}

function change<T>({ service, id, authenticator }: Key, action: string, body?: object): Promise<T> {
  return post(`keys/${encodeURIComponent(id)}/${action}`, body, { service, authenticator });
}

export function openKeyRotation(key: Key, changed: () => void): void {
  const overlap = select(OVERLAPS);
  const fields = [
    h(
      'p',
      '',
      h('b', '', key.subject),
      ' gets a new key with the same rights and lifetime as ',
      h('code', '', key.id),
      '.',
    ),
    field('The old key stops working', overlap),
  ];
  const submit = (): Promise<IssuedKey> => change(key, 'rotate', { overlap: overlap.value });
  openForm('Rotate the key', fields, { label: 'Rotate', submit, done: issued(changed) });
}

export function openKeyRevocation(key: Key, changed: () => void): void {
  const warning = [
    'The key ',
    h('code', '', key.id),
    ' of ',
    h('b', '', key.subject),
    ' stops working within seconds. This cannot be undone.',
  ];
  openForm('Revoke the key?', h('p', '', warning), {
    label: 'Revoke the key',
    danger: true,
    submit: () => change(key, 'revoke'),
    done() {
      notify('The key is revoked.');
      changed();
    },
  });
}
