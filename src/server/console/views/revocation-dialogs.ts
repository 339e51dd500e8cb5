import type { Json } from '../../api/shapes.js';
import { post } from '../client.js';
import { button, type Child, h } from '../dom.js';
import { sentence } from '../format.js';
import type { ViewContext } from '../navigation.js';
import { openDialog, openForm } from '../parts/dialogs.js';
import { type Choices, field, input, optional, row, select } from '../parts/forms.js';
import { notify } from '../parts/states.js';

type Revoked = Json<'Revocation'> & { readonly warnings: readonly string[] };

const ALL_SERVICES = '*';
const REASON_HINT = 'Optional, for the audit trail. A revocation cannot be undone.';

function placeChoices({ session }: ViewContext, names: readonly string[]): Choices {
  const mayRevokeInAll = session.console && session.scopes.includes('postern:revocations.write');
  const all: Choices = mayRevokeInAll ? [[ALL_SERVICES, 'All services, also those that start later']] : [];
  return [...names.map((name) => [name, `Only ${name}`] as const), ...all];
}

function report({ warnings }: Revoked): void {
  if (warnings.length === 0) {
    notify('The revocation is saved.');
    return;
  }
  openDialog('Revoked, with a warning', (close) => [
    warnings.map((warning) => h('p', 'notice warn', sentence(warning))),
    h('div', 'form-buttons', button('Done', close, 'primary')),
  ]);
}

export function openRevocation(context: ViewContext, changed: () => void): void {
  const { services, service, session, can } = context;
  const names = (service ? [service] : services).map(({ name }) => name);
  const place = select(
    placeChoices(
      context,
      names.filter((name) => can('postern:revocations.write', name)),
    ),
  );
  const kind = select([
    ['subject', 'A subject'],
    ['jti', 'One token'],
  ]);
  const [value, reason] = [input({ required: true }), input()];
  const [authenticator, issuer] = [select([]), input({ placeholder: 'Any' })];
  const [byAuthenticator, byIssuer] = [
    field('Authenticator', authenticator),
    field('Issuer', issuer, 'With an issuer, no API key is revoked.'),
  ];
  // An authenticator's name means nothing in another service, but an issuer does.
  const follow = (): void => {
    const all = services.find(({ name }) => name === place.value)?.authenticators ?? [];
    const revocable = all.filter(({ type }) => type !== 'anonymous' && type !== 'mtls');
    authenticator.replaceChildren(new Option('All', ''), ...revocable.map(({ name }) => new Option(name)));
    byAuthenticator.hidden = place.value === ALL_SERVICES;
    byIssuer.hidden = !byAuthenticator.hidden;
  };
  place.onchange = follow;
  // In the view of all services, the first service would be a poor default.
  if (!service && place.querySelector(`[value="${ALL_SERVICES}"]`)) place.value = ALL_SERVICES;
  follow();
  const fields = [
    session.console && field('Where', place),
    row(field('What', kind), byAuthenticator, byIssuer),
    field(
      'Subject or token id (jti)',
      value,
      "Exactly as the credential has it. A subject's keys and tokens stop working; those issued later will work.",
    ),
    field('Reason', reason, REASON_HINT),
  ];
  const submit = (): Promise<Revoked> => {
    const body = { [kind.value]: value.value.trim(), reason: optional(reason) };
    return place.value === ALL_SERVICES
      ? post('revocations', { ...body, allServices: true, issuer: optional(issuer) }, { service: undefined })
      : post('revocations', { ...body, authenticator: optional(authenticator) }, { service: place.value });
  };
  openForm('Revoke credentials', fields, {
    label: 'Revoke',
    danger: true,
    submit,
    done(revoked) {
      report(revoked);
      changed();
    },
  });
}

/** Revokes the subject of an event or an alert, which the console knows only masked. */
export function revokeButton(
  context: ViewContext,
  { service, id, subject }: { readonly service: string; readonly id: string; readonly subject: string },
  source: 'event' | 'alert',
  className = '',
): Child {
  const open = (): void => {
    const [place, reason] = [select(placeChoices(context, [service])), input()];
    const fields = [
      h(
        'p',
        '',
        'The keys of ',
        h('b', '', subject),
        ', and its tokens issued until now, stop working within seconds.',
      ),
      context.session.console && field('Where', place),
      field('Reason', reason, REASON_HINT),
    ];
    const body = (): object => ({
      [source]: id,
      reason: optional(reason),
      allServices: place.value === ALL_SERVICES,
    });
    openForm('Revoke this subject?', fields, {
      label: 'Revoke the subject',
      danger: true,
      submit: () => post<Revoked>('revocations', body(), { service }),
      done: report,
    });
  };
  return context.can('postern:revocations.write', service) && button('Revoke', open, `risky ${className}`);
}
