import type { Json } from '../../api/shapes.js';
import { post } from '../client.js';
import { fill, h } from '../dom.js';
import type { ViewContent, ViewContext } from '../navigation.js';
import { card } from '../parts/components.js';
import {
  claimsIn,
  field,
  form,
  input,
  listIn,
  optional,
  row,
  scopesIn,
  select,
  textArea,
} from '../parts/forms.js';
import { empty } from '../parts/states.js';
import { lossNotice } from './event-request.js';
import { explainElsewhere } from './explain-elsewhere.js';
import { explanationOf } from './explanation.js';

const METHODS = ['GET', 'POST', 'PUT', 'PATCH', 'DELETE', 'HEAD', 'OPTIONS'];

function headersIn({ value }: HTMLTextAreaElement): Record<string, string> {
  const headers = new Map<string, string>();
  for (const [index, line] of value.split('\n').entries()) {
    if (line.trim() === '') continue;
    const colon = line.indexOf(':');
    if (colon < 1) throw new Error(`Line ${index + 1} of the headers must look like Name: value.`);
    const [name, text] = [line.slice(0, colon).trim().toLowerCase(), line.slice(colon + 1).trim()];
    headers.set(name, headers.has(name) ? `${headers.get(name)},${text}` : text);
  }
  return Object.fromEntries(headers);
}

/** The fields for a caller who is assumed, so that no credential of theirs is needed. */
function callerFields({ params, service }: ViewContext): {
  element: HTMLElement;
  identity(): object | undefined;
} {
  const assumable = service?.authenticators.filter(({ type }) => type !== 'anonymous') ?? [];
  const authenticator = select(
    [
      ['', 'Whoever the headers prove'],
      ...assumable.map(({ name }) => [name, `Assume a caller of ${name}`] as const),
    ],
    params.get('authenticator')?.replace(/^anonymous$/, ''),
  );
  const subject = input({ required: true, value: params.get('subject') ?? '' });
  const client = input({ value: params.get('client') ?? '' });
  const [roles, scopes, claims] = [
    input({ placeholder: 'Admin, Manager', value: params.getAll('roles').join(', ') }),
    input({ placeholder: 'orders.read', value: params.getAll('scopes').join(' ') }),
    textArea('{"tenant": "acme"}'),
  ];
  const assumed = h(
    'fieldset',
    'form',
    row(field('Subject', subject), field('Client', client)),
    row(field('Roles', roles), field('Scopes', scopes)),
    field('Claims', claims),
  );
  const follow = (): void => {
    assumed.hidden = assumed.disabled = authenticator.value === '';
  };
  authenticator.onchange = follow;
  follow();
  return {
    element: h('div', 'form', field('Caller', authenticator), assumed),
    identity: () =>
      assumed.hidden
        ? undefined
        : {
            authenticator: authenticator.value,
            subject: subject.value.trim(),
            client: optional(client),
            roles: listIn(roles),
            scopes: scopesIn(scopes),
            claims: claimsIn(claims),
          },
  };
}

export function explainView(context: ViewContext): ViewContent {
  const { params, service, session } = context;
  if (service && service.name !== session.service)
    return { body: [lossNotice(params), explainElsewhere(service, params)] };
  const method = select(
    METHODS.map((each) => [each, each]),
    params.get('method'),
  );
  const url = input({
    required: true,
    placeholder: 'https://shop.example.com/orders/7',
    value: params.get('url') ?? '',
  });
  const [headers, body] = [textArea('Authorization: Bearer …', 3), textArea('')];
  if (params.has('userAgent')) headers.value = `User-Agent: ${params.get('userAgent')}`;
  const [address, peer] = [
    input({ placeholder: 'Unknown', value: params.get('address') ?? '' }),
    input({ placeholder: 'spiffe://…', value: params.get('peer') ?? '' }),
  ];
  const caller = callerFields(context);
  const nothingYet = empty('Nothing explained yet', 'Describe a request, or open one from the audit trail.');
  const result = h('div', { ariaLive: 'polite' }, nothingYet);

  async function submit(): Promise<void> {
    // An earlier answer must not pass for this request's.
    fill(result, nothingYet);
    const report = await post<Json<'Explanation'>>('explain', {
      method: method.value,
      url: url.value.trim(),
      headers: headersIn(headers),
      address: optional(address),
      peer: optional(peer),
      body: body.value || undefined,
      identity: caller.identity(),
    });
    fill(result, explanationOf(report));
    result.firstElementChild?.scrollIntoView({ block: 'nearest' });
  }

  const fields = [
    field('URL', url),
    row(field('Method', method), field('Client address', address)),
    field('Headers', headers, 'One on each line. They are neither stored nor logged.'),
    caller.element,
    h(
      'details',
      { open: peer.value !== '' },
      h('summary', '', 'Peer and body'),
      h('div', 'form', field('Peer', peer), field('Body', body)),
    ),
  ];
  return {
    body: [
      lossNotice(params),
      h(
        'div',
        'pair uneven',
        card('Request', form({ label: 'Explain', submit }, fields)),
        card('Decision', result),
      ),
    ],
  };
}
