// postern decides HTTP and gRPC only. This finds a workload's other ports, and closes or names them.
import type { Bundle } from './bundle.js';
import { POLICY, RULES } from './custom-policy.js';
import { sidecarResourcesOf } from './loopback.js';
import { HEALTH_PORT } from './names.js';
import type { InjectOptions } from './options.js';
import { containersOf, portsOf, servicesOf } from './pod.js';
import type { Fields, Resource } from './resource.js';
import { ensureIn, naming, type Scope } from './scope.js';

// Istio's rules for a Service port. It cannot look inside https, and guesses for a port that declares nothing.
const HTTP_NAME = /^(?:http2?|grpc)(?:-|$)|^kubernetes\.io\/(?:h2c|ws)$/i;
const TCP_NAME = /^(?:tcp|tls|https|mongo|mysql|redis)(?:-|$)|^kubernetes\.io\/wss$/i;
const TCP_BY_NUMBER = [25, 53, 3306, 27017];
/** SQL Server, Oracle, NATS, PostgreSQL, AMQP, Redis, Cassandra, Kafka and memcached. */
const LIKELY_TCP = [...TCP_BY_NUMBER, 1433, 1521, 4222, 5432, 5672, 6379, 9042, 9092, 11211];

const SUFFIX = '-tcp';

export interface Port {
  /** The container's port, which is what a policy matches. */
  readonly number: number;
  /** `unproxied` is UDP or SCTP. `likely-tcp` is not declared to Istio, and could be HTTP. */
  readonly protocol: 'http' | 'grpc' | 'tcp' | 'likely-tcp' | 'unproxied' | 'unknown';
  /** The Service that declares it, with its own number for it. */
  readonly service?: Resource;
  readonly servicePort?: unknown;
}

function protocolOf({ protocol = 'TCP', appProtocol, name, port }: Fields, number: number): Port['protocol'] {
  const declared = String(appProtocol ?? name ?? '');
  if (protocol !== 'TCP' && protocol !== null) return 'unproxied';
  if (HTTP_NAME.test(declared)) return /^grpc/i.test(declared) ? 'grpc' : 'http';
  if (TCP_NAME.test(declared) || TCP_BY_NUMBER.includes(Number(port))) return 'tcp';
  return LIKELY_TCP.includes(number) ? 'likely-tcp' : 'unknown';
}

export function findPorts({ bundle, workload }: Scope): Port[] {
  const own = containersOf(workload).flatMap(portsOf);
  const served = servicesOf(bundle, workload).flatMap((service) =>
    service.list(['spec', 'ports']).flatMap((entry): Port[] => {
      const target = entry.targetPort || entry.port;
      const number = Number(own.find(({ name }) => name === target)?.containerPort ?? target);
      return number > 0
        ? [{ number, protocol: protocolOf(entry, number), service, servicePort: entry.port }]
        : [];
    }),
  );
  const listened = sidecarResourcesOf(bundle, workload).flatMap((sidecar) =>
    sidecar.list(['spec', 'ingress']).map((_listener, index): Port => {
      const { number, protocol } = sidecar.map(['spec', 'ingress', index, 'port']);
      return { number: Number(number), protocol: protocolOf({ name: protocol }, Number(number)) };
    }),
  );
  const declared = [...served, ...listened];
  // Istio ignores the name of a container's port, and a Service outside the file may declare it as HTTP.
  const undeclared = own
    .map((entry): Port => {
      const number = Number(entry.containerPort);
      const protocol = protocolOf(entry, number);
      return { number, protocol: protocol === 'tcp' ? 'likely-tcp' : protocol };
    })
    .filter(
      ({ number, protocol }) => protocol === 'unproxied' || !declared.some((port) => port.number === number),
    );
  return [...declared, ...undeclared];
}

function numbersOf(ports: readonly Port[], ...protocols: Port['protocol'][]): number[] {
  return [
    ...new Set(ports.filter(({ protocol }) => protocols.includes(protocol)).map(({ number }) => number)),
  ];
}

/** Writes a DENY policy for the ports that Istio takes for TCP, and names the other ports that postern cannot check. */
export function closeTcpPorts(scope: Scope, ports: readonly Port[], skipped: readonly number[]): void {
  const { notes } = scope.bundle;
  const http = numbersOf(ports, 'http', 'grpc');
  const tcp = numbersOf(ports, 'tcp').filter((number) => !http.includes(number));
  const notSkipped = (numbers: number[]): number[] => numbers.filter((number) => !skipped.includes(number));
  const remedy = (number: number): string => `To leave it open and unchecked, pass --skip-port ${number}.`;

  const own = ports.filter(({ number }) => number !== HEALTH_PORT);
  if (own.length > 0 && own.every(({ number }) => skipped.includes(number)))
    notes.add(
      `Every port that the file declares for ${scope.title} is skipped, so none of them is protected.`,
    );
  if (tcp.length > 0) {
    // A skipped port stays in the policy, so that applying this reopens a port that an earlier run closed.
    const notPorts = tcp.filter((number) => skipped.includes(number)).map(String);
    const rules = [
      { to: [{ operation: { ports: tcp.map(String), ...(notPorts.length > 0 && { notPorts }) } }] },
    ];
    ensureIn(scope, POLICY, { action: 'DENY', rules }, SUFFIX).set(RULES, rules);
  } else {
    for (const stale of naming(scope, POLICY).filter(({ name }) => name === `${scope.name}${SUFFIX}`))
      notes.add(
        `${stale.title} closes ports that the file does not declare as TCP. Delete it to reopen them.`,
      );
  }
  for (const number of notSkipped(tcp)) {
    notes.add(
      `Port ${number} of ${scope.title} is not HTTP or gRPC, so a DENY policy closes it. A server that speaks first can still be heard: only a NetworkPolicy stops that. ${remedy(number)}`,
    );
  }
  for (const number of notSkipped(numbersOf(ports, 'likely-tcp'))) {
    notes.add(
      `Port ${number} of ${scope.title} looks like TCP, which postern refuses. Name it tcp-… in a Service to get a DENY policy for it. ${remedy(number)}`,
    );
  }
  for (const number of notSkipped(numbersOf(ports, 'unproxied'))) {
    notes.add(
      `Port ${number} of ${scope.title} is UDP or SCTP, which bypasses the mesh and postern. Limit it with a NetworkPolicy.`,
    );
  }
}

/** Says where an option does not suit the ports of all the chosen workloads. */
export function notePortOptions(
  { notes }: Bundle,
  ports: readonly Port[],
  { skipPorts = [], body }: InjectOptions,
): void {
  for (const number of skipPorts.filter((skipped) => !ports.some((port) => port.number === skipped))) {
    const meant = ports.find(({ servicePort }) => servicePort === number);
    notes.add(
      meant
        ? `--skip-port ${number} has no effect: it takes the container's port, which for ${meant.service?.title} is ${meant.number}.`
        : `--skip-port ${number} names a port that no container or Service in the file declares.`,
    );
  }
  for (const number of body ? numbersOf(ports, 'grpc') : [])
    notes.add(
      `With --body the proxy waits for each request's body, which stalls gRPC client streams on port ${number}.`,
    );
}
