import type { Json } from '../../api/shapes.js';
import { type Child, h } from '../dom.js';
import type { Tone } from '../format.js';
import { valueFacts } from '../parts/components.js';
import { icon } from '../parts/icons.js';

type Report = Json<'Explanation'>;
type Step = Json<'Step'>;

const OUTCOMES: Readonly<Record<Step['outcome'], readonly [label: string, tone: Tone]>> = {
  pass: ['Passed', 'good'],
  fail: ['Failed', 'bad'],
  shadow: ['Would have failed', 'warn'],
  note: ['Note', 'plain'],
};

function verdictOf({
  allowed,
  status,
  code,
  shadow,
}: Report): readonly [title: string, outcome: Step['outcome']] {
  if (allowed) return shadow ? [`Allowed, but would be ${shadow}`, 'shadow'] : ['Allowed', 'pass'];
  return code ? [`Refused with ${status} ${code}`, 'fail'] : [`Answered by postern with ${status}`, 'note'];
}

function stepOf(
  { stage, outcome, name, text, values = {}, depth = 0 }: Step,
  opensStage: boolean,
): HTMLElement {
  const [label, tone] = OUTCOMES[outcome];
  const seen = Object.entries(values).map(([key, value]) =>
    h('code', 'seen', `${key} = ${JSON.stringify(value)}`),
  );
  const finding = h(
    'div',
    'finding',
    h('span', `mark ${tone}`, icon(outcome), h('span', 'visually-hidden', `${label}: `)),
    h(
      'div',
      '',
      name && !text.endsWith(name) && h('b', '', `${name}: `),
      text,
      seen.length > 0 && h('div', 'tags', seen),
    ),
  );
  finding.style.setProperty('--depth', `${depth}`);
  return h('li', opensStage ? 'opens-stage' : '', h('span', 'stage', opensStage && stage), finding);
}

function headerList(title: string, headers: Readonly<Record<string, string>>): Child {
  return Object.keys(headers).length > 0 && h('div', 'headers', h('h3', '', title), valueFacts(headers));
}

export function explanationOf(report: Report): Child {
  const { explanation: steps, upstreamHeaders, removedHeaders, responseHeaders, reason } = report;
  const [title, outcome] = verdictOf(report);
  const removed = Object.fromEntries(removedHeaders.map((name) => [name, '(removed)']));
  return [
    h(
      'div',
      `verdict ${OUTCOMES[outcome][1]}`,
      icon(outcome),
      h('div', '', h('strong', '', title), reason && h('p', '', reason)),
    ),
    h(
      'ol',
      'steps',
      steps.map((step, index) => stepOf(step, steps[index - 1]?.stage !== step.stage)),
    ),
    headerList('To the upstream', { ...removed, ...upstreamHeaders }),
    headerList('To the client', responseHeaders),
  ];
}
