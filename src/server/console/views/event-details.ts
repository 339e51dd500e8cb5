import type { Json } from '../../api/shapes.js';
import { type Child, h } from '../dom.js';
import { EVENT_LOOKS, exactTime, textIn } from '../format.js';
import { linkTo, type Visit } from '../navigation.js';
import { openDialog } from '../parts/dialogs.js';
import { badge, facts, linkButton, valueFacts } from '../parts/pieces.js';

type Event = Json<'Event'>;

/** A masked subject is nobody's, so it is left for the operator to type. */
function explainLink({ metadata, subject, authenticator, address, route }: Event): string | undefined {
  const path = textIn(metadata, 'path');
  if (path === undefined || route?.startsWith('api:')) return undefined;
  return linkTo('explain', {
    method: textIn(metadata, 'method'),
    url: `https://${textIn(metadata, 'host') || 'localhost'}${path}`,
    address,
    peer: textIn(metadata, 'peer'),
    authenticator,
    subject: subject?.includes('***') ? undefined : subject,
  });
}

export function openEvent(event: Event, { can }: Visit): void {
  const { type, subject, subjectHash, authenticator, address, code, route, metadata } = event;
  const others = (text: string | undefined, query: Record<string, string | undefined>): Child =>
    text && h('a', { href: linkTo('events', query), title: 'Show all events with this' }, text);
  const id = (text: string | undefined): Child => text && h('code', '', text);
  const explain = can('postern:explain') && explainLink(event);
  const content = (): Child => [
    h('div', '', badge(...(EVENT_LOOKS[type] ?? [type]))),
    h('p', 'lead', event.details),
    facts([
      ['Time', exactTime(event.time)],
      ['Subject', others(subject, { subjectHash })],
      ['Authenticator', authenticator],
      ['Address', others(address, { address })],
      ['User agent', event.userAgent],
      ['Route', others(route, { route })],
      ['Code', others(code, { code })],
      ['Type', id(type)],
      ['Decision', id(event.decisionId)],
      ['Trace', id(event.traceId)],
      ['Event', id(event.id)],
    ]),
    Object.keys(metadata).length > 0 && [h('h3', '', 'Metadata'), valueFacts(metadata)],
    explain && h('div', '', linkButton('Explain this request', explain, 'primary')),
  ];
  openDialog('Event', content, 'drawer');
}
