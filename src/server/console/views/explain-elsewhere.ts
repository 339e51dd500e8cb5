// A decision needs the service's files, secrets and plugins, which `postern console` does not have.
import type { Json } from '../../api/shapes.js';
import { type Child, h } from '../dom.js';
import { card, linkButton } from '../parts/components.js';

const CHECK_OPTIONS = { method: '-X', address: '--ip', peer: '--peer' };

/** A caller chose the path, so it must reach the shell as one word, with nothing that a terminal would act on. */
function shellWord(text: string): string {
  const printable = text.replace(/\p{Cc}/gu, encodeURIComponent);
  return /^[\w./:-]+$/.test(printable) ? printable : `'${printable.replaceAll("'", "'\\''")}'`;
}

function checkCommand(deployment: string, params: URLSearchParams): string {
  const options = Object.entries(CHECK_OPTIONS).flatMap(([name, flag]) =>
    params.getAll(name).map((value) => `${flag} ${shellWord(value)}`),
  );
  const request = [
    ...options,
    '-H "Authorization: Bearer $TOKEN"',
    '--',
    shellWord(params.get('url') ?? '/'),
  ];
  return `kubectl exec ${deployment} -c postern -- postern check ${request.join(' ')}`;
}

export function explainElsewhere({ name, apiPort }: Json<'Service'>, params: URLSearchParams): Child {
  const deployment = shellWord(`deployment/${name}`);
  const ownConsole = apiPort !== undefined && [
    h('p', '', "Or forward its port, and use its own console, which needs no caller's credential:"),
    h('code', 'command', `kubectl port-forward ${deployment} ${apiPort}`),
    h(
      'div',
      '',
      linkButton(`Explain in ${name}`, `http://127.0.0.1:${apiPort}/#/explain?${params}`, 'primary'),
    ),
  ];
  return card(
    `Ask a replica of ${name}`,
    h(
      'div',
      'form',
      h('p', 'muted', 'Only its replicas have the policies, secrets and plugins that decide its requests.'),
      h('p', '', "With the caller's token, and the Deployment's name if it differs, run:"),
      h('code', 'command', checkCommand(deployment, params)),
      ownConsole,
    ),
  );
}
