import type { Json } from '../../api/shapes.js';
import { type Child, h } from '../dom.js';
import { eventBadge, exactTime } from '../format.js';
import { linkTo, type ViewContext } from '../navigation.js';
import { badge, facts, linkButton, valueFacts } from '../parts/components.js';
import { openDialog } from '../parts/dialogs.js';
import { explainLink } from './event-request.js';
import { revokeButton } from './revocation-dialogs.js';

type Event = Json<'Event'>;

/** In these, the subject is whoever made the change, and not a caller. */
const isAboutCaller = ({ type }: Event): boolean => type !== 'configuration_change';

/** `realSubject` is the one that the operator searched for. */
export function openEvent(event: Event, context: ViewContext, realSubject: string | undefined): void {
  const { service, type, subject, subjectHash, authenticator, address, code, route, metadata } = event;
  const others = (text: string | undefined, query: Record<string, string | undefined>): Child =>
    text &&
    h('a', { href: linkTo('events', { service, ...query }), title: 'Show all events with this' }, text);
  const id = (text: string | undefined): Child => text && h('code', '', text);
  const explain = context.can('postern:explain', service) && explainLink(event, realSubject);
  const revoke = subject && isAboutCaller(event) && revokeButton(context, { ...event, subject }, 'event');
  const content = (): Child => [
    h('div', '', badge(...eventBadge(event))),
    h('p', 'lead', event.details),
    facts([
      ['Time', exactTime(event.time)],
      ['Service', context.session.console && service],
      ['Subject', others(subject, { subjectHash })],
      ['Authenticator', authenticator],
      ['Address', others(address, { address })],
      ['User agent', event.userAgent],
      ['Route', others(route, { route })],
      ['Code', others(code, { code })],
      ['Type', id(type)],
      ['Decision', id(event.decisionId)],
      [
        'Trace',
        event.traceId && h('code', '', others(event.traceId, { traceId: event.traceId, service: undefined })),
      ],
      ['Event', id(event.id)],
    ]),
    Object.keys(metadata).length > 0 && [h('h3', '', 'Metadata'), valueFacts(metadata)],
    h('div', 'actions', explain && linkButton('Explain this request', explain, 'primary'), revoke),
  ];
  openDialog('Event', content, 'drawer');
}
