// What the demo tells its user to try. Only commands are indented, and none has a comment: zsh would run it.
import { inProject } from './project.js';

const POSTERN = 'node dist/cli/main.js';
const TOKEN = `${POSTERN} token -c examples/postern.yaml`;
const AS_ALICE = '-H "Authorization: Bearer $TOKEN"';

const shellQuoted = (text) => `'${text.replaceAll("'", "'\\''")}'`;

function throughEnvoy({ port }) {
  // curl would send even a request for loopback to the proxy.
  const hasProxy = ['http_proxy', 'all_proxy', 'ALL_PROXY'].some((name) => process.env[name]);
  const curl = `curl -si -w '\\n'${hasProxy ? " --noproxy '*'" : ''}`;
  const orders = `http://${port.text}/orders`;
  return `200, and the upstream is told who called:
  ${curl} ${AS_ALICE} ${orders}

401, because there is no token:
  ${curl} ${orders}

403, because alice is not an Admin:
  ${curl} ${AS_ALICE} -X DELETE ${orders}/7

429 for the third order, because the limit is two a minute:
  ${curl} ${AS_ALICE} -X POST ${orders} ${orders} ${orders}`;
}

function withoutEnvoy({ grpc }) {
  const check = `${POSTERN} check --server ${grpc.text} ${AS_ALICE}`;
  return `Allowed:
  ${check} http://localhost/orders

Refused, because alice is not an Admin:
  ${check} -X DELETE http://localhost/orders/7`;
}

/** `whyNoEnvoy` is undefined if Envoy is running. */
export function demoSteps(addresses, whyNoEnvoy) {
  const running = whyNoEnvoy
    ? `Envoy cannot be run here: ${whyNoEnvoy}\npostern is serving examples/postern.yaml alone, so these commands ask it as Envoy would.`
    : `Envoy listens on http://${addresses.port.text}. It asks postern, which follows examples/postern.yaml, about each request.`;
  return `
${running}
In another terminal, get a token for alice:
  cd ${shellQuoted(inProject('.'))}
  TOKEN=$(${TOKEN} --subject alice)

${whyNoEnvoy ? withoutEnvoy(addresses) : throughEnvoy(addresses)}

To see each request and its reason, open http://${addresses.console.text}/#/events and sign in with this token:
  ${TOKEN} --subject olga --scope postern:admin

postern's log follows. Ctrl-C stops everything.
`;
}
