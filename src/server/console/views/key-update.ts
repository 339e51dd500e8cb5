import type { Json } from '../../api/shapes.js';
import { patch } from '../client.js';
import { h } from '../dom.js';
import { sentence, timeText } from '../format.js';
import { openForm } from '../parts/dialogs.js';
import { claimsIn, field, input, listIn, optional, row, scopesIn, select, textArea } from '../parts/forms.js';
import { notify } from '../parts/states.js';
import { LIFETIMES } from './key-dialogs.js';

type Key = Json<'Key'>;
type UpdatedKey = Key & { readonly warnings: readonly string[] };

const UNCHANGED = 'unchanged';

/** The claims that differ, with `null` for each that is gone. */
function changedClaims(before: Key['claims'], after: unknown): object {
  if (typeof after !== 'object' || after === null || Array.isArray(after))
    throw new Error('The claims must be a JSON object, such as {"tenant": "acme"}.');
  const removed = Object.fromEntries(Object.keys(before).map((name) => [name, null]));
  const differs = ([name, value]: [string, unknown]): boolean =>
    JSON.stringify(value) !== JSON.stringify(before[name]);
  return Object.fromEntries(Object.entries({ ...removed, ...after }).filter(differs));
}

export function openKeyUpdate(key: Key, changed: () => void): void {
  const name = input({ defaultValue: key.name ?? '', maxLength: 256 });
  const roles = input({ defaultValue: key.roles.join(', ') });
  const scopes = input({ defaultValue: key.scopes.join(' ') });
  const rateLimit = input({ type: 'number', min: '0', defaultValue: `${key.rateLimit ?? ''}` });
  const claims = textArea('{"tenant": "acme"}');
  claims.defaultValue = Object.keys(key.claims).length > 0 ? JSON.stringify(key.claims) : '';
  const current = key.expires ? timeText(key.expires, 'dayAndMinute') : 'never';
  const expires = select([[UNCHANGED, `Unchanged: ${current}`], ...LIFETIMES]);
  const fields = [
    h('p', '', 'The key ', h('code', '', key.id), ' of ', h('b', '', key.subject), ' keeps its secret.'),
    row(field('Name', name), field('Expires', expires)),
    row(
      field('Roles', roles, 'Separated by commas.'),
      field('Rate limit', rateLimit, 'For limits with a rate_limit tier.'),
    ),
    field('Scopes', scopes, 'Separated by spaces.'),
    field('Claims', claims),
  ];
  // Only what was edited is sent, so that a colleague's change to another field stays.
  const ifEdited = <T>(control: HTMLInputElement | HTMLTextAreaElement, read: () => T): T | undefined =>
    control.value === control.defaultValue ? undefined : read();
  const submit = (): Promise<UpdatedKey> =>
    patch(
      `keys/${encodeURIComponent(key.id)}`,
      {
        name: ifEdited(name, () => optional(name) ?? null),
        roles: ifEdited(roles, () => listIn(roles)),
        scopes: ifEdited(scopes, () => scopesIn(scopes)),
        rateLimit: ifEdited(rateLimit, () => (rateLimit.value ? Number(rateLimit.value) : null)),
        claims: ifEdited(claims, () => changedClaims(key.claims, claimsIn(claims))),
        expiresIn: expires.value === UNCHANGED ? undefined : (optional(expires) ?? null),
      },
      { service: key.service, authenticator: key.authenticator },
    );
  openForm('Edit the key', fields, {
    label: 'Save',
    submit,
    done({ warnings }) {
      notify('The key is saved.');
      for (const warning of warnings) notify(sentence(warning), 'bad');
      changed();
    },
  });
}
