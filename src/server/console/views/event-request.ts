// What an event still knows of its request, for the Explain view.
import type { Json } from '../../api/shapes.js';
import { type Child, h } from '../dom.js';
import { textIn } from '../format.js';
import { linkTo } from '../navigation.js';

const LOSSES = {
  request: 'The query, the body, and all headers except User-Agent.',
  credential: 'The credential. Without one in the headers, the request is refused as having none.',
  claims: "The caller's claims.",
  rights: "The caller's roles and scopes.",
  subject: 'The real subject. Enter it if a rule, limit or block depends on it.',
  url: 'Part of the URL, which is masked or cut short.',
  scheme: 'The scheme. It is taken to be https.',
  address: "The client's address.",
  time: 'The state at that time. The current configuration and counts are used.',
};

type Loss = keyof typeof LOSSES;

const isAltered = (text: string | undefined): boolean => text !== undefined && /\*\*\*|…$/.test(text);
const whole = (text: string | undefined): string | undefined => (isAltered(text) ? undefined : text);

function listIn(values: Readonly<Record<string, unknown>>, name: string): string[] | undefined {
  const list = values[name];
  return Array.isArray(list) && !list.some(isAltered) ? list : undefined;
}

/** `realSubject` is the one that the operator searched for. Undefined for an event that is not about a request. */
export function explainLink(event: Json<'Event'>, realSubject: string | undefined): string | undefined {
  const { service, metadata, authenticator, route, type } = event;
  const [path, host, scheme] = ['path', 'host', 'scheme'].map((name) => textIn(metadata, name));
  if (path === undefined || route?.startsWith('api:')) return undefined;
  const [subject, address] = [realSubject ?? event.subject, whole(event.address)];
  const [roles, scopes] = [listIn(metadata, 'roles'), listIn(metadata, 'scopes')];
  const lost: Record<Loss, boolean> = {
    request: true,
    credential: subject === undefined && (type !== 'authorization_success' || !authenticator),
    claims: subject !== undefined,
    rights: subject !== undefined && !(roles && scopes),
    subject: realSubject === undefined && isAltered(subject),
    url: isAltered(path) || isAltered(host),
    scheme: scheme === undefined,
    address: address === undefined,
    time: true,
  };
  return linkTo('explain', {
    ...{ service, address, authenticator, subject, roles, scopes },
    method: textIn(metadata, 'method'),
    url: `${whole(scheme) ?? 'https'}://${whole(host) || 'localhost'}${path}`,
    peer: whole(textIn(metadata, 'peer')),
    client: whole(textIn(metadata, 'client')),
    userAgent: whole(event.userAgent),
    was: event.code ?? textIn(metadata, 'shadow') ?? 'allowed',
    lost: Object.keys(lost).filter((name) => lost[name as Loss]),
  });
}

export function lossNotice(params: URLSearchParams): Child {
  const losses = Object.entries(LOSSES).filter(([name]) => params.getAll('lost').includes(name));
  if (losses.length === 0) return undefined;
  return h(
    'div',
    { className: 'notice info', role: 'note' },
    h(
      'p',
      '',
      'The outcome was ',
      h('code', '', params.get('was') ?? ''),
      '. It can differ here, because the event does not keep:',
    ),
    h(
      'ul',
      '',
      losses.map(([, text]) => h('li', '', text)),
    ),
  );
}
