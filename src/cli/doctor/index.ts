// Follows each way into a proxy, and reports those on which postern is not asked as it should be.
import { HEALTH_PORT } from '../inject/names.js';
import { type Asker, askingOf } from './asking.js';
import { askerProblems, customCodeProblems } from './check-settings.js';
import type { Dump } from './dump.js';
import { addressesOf, type Listener } from './envoy.js';
import { type Finding, Findings } from './findings.js';
import { chainsOf, type InboundChain, inboundListeners, listenersNamed, nameOf } from './inbound.js';
import type { Needs } from './needs.js';
import { type Destination, type Pipeline, pipelinesOf } from './pipelines.js';
import { ALL_PORTS, formatPorts, NO_PORTS, type Ports, portsOf } from './ports.js';
import { addUnmetNeeds, type HttpAsker } from './unmet-needs.js';

export interface Options {
  /** Ports that are meant to be unchecked. */
  readonly skipPorts?: readonly number[] | undefined;
  /** postern's clusters, if their names do not show it. */
  readonly clusters?: readonly string[] | undefined;
  readonly needs?: Needs | undefined;
}

/** The worst first. A port has the worst status of its routes. */
const STATUSES = ['unchecked', 'unknown', 'skipped', 'asked', 'refused'] as const;
export type Status = (typeof STATUSES)[number];

export interface PortReport {
  readonly place: string;
  readonly protocol: 'HTTP' | 'TCP' | 'UDP';
  readonly status: Status;
}

export interface Report {
  readonly sound: boolean;
  readonly ports: readonly PortReport[];
  readonly findings: readonly Finding[];
}

/** Where the bootstraps of Istio and Envoy Gateway send the proxy's own probes and metrics. */
const PROXY_CLUSTERS = ['agent', 'prometheus_stats'];

class Examination {
  readonly #dump: Dump;
  readonly #options: Options;
  readonly #findings = new Findings();
  readonly #ports = new Map<string, PortReport>();
  readonly #httpAskers: HttpAsker[] = [];
  readonly #tunnelsFollowed = new Set<string>();

  constructor(dump: Dump, options: Options) {
    this.#dump = dump;
    this.#options = options;
  }

  report(): Report {
    for (const listener of inboundListeners(this.#dump)) this.#listener(listener);
    const { needs } = this.#options;
    if (needs) addUnmetNeeds(needs, this.#httpAskers, this.#findings);
    const isSound = (): boolean => this.#findings.list().every(({ severity }) => severity !== 'error');
    if (this.#httpAskers.length === 0 && isSound())
      this.#findings.add({
        code: 'no-filter',
        message: 'no inbound HTTP port has an ext_authz filter that asks postern',
      });
    return { sound: isSound(), ports: [...this.#ports.values()], findings: this.#findings.list() };
  }

  #listener(listener: Listener): void {
    const name = nameOf(listener);
    const chains = chainsOf(listener);
    if (this.#dump.pendingListeners.has(listener.name))
      this.#findings.add(
        { code: 'pending-update', message: 'an update of the listener is warming, or was rejected' },
        name,
      );
    if (listener.fcds_config)
      this.#findings.add({ code: 'not-in-dump', message: 'the filter chains are not in the dump' }, name);
    // Only a UDP listener forwards without a filter chain.
    else if (chains.length === 0) this.#udp(listener);
    for (const chain of chains) this.#chain(chain);
  }

  #udp(listener: Listener): void {
    const port = listener.address?.socket_address?.port_value ?? 0;
    const place = `port ${port} of ${nameOf(listener)}`;
    const isSkipped = this.#options.skipPorts?.includes(port);
    if (!isSkipped) this.#findings.add({ code: 'no-filter', message: 'UDP traffic is not checked' }, place);
    this.#note({ place, protocol: 'UDP', status: isSkipped ? 'skipped' : 'unchecked' });
  }

  #chain(inbound: InboundChain): void {
    const { chain, ports, place } = inbound;
    const { manager, pipelines } = pipelinesOf(chain, this.#dump);
    const protocol = manager ? 'HTTP' : 'TCP';
    if (ports === NO_PORTS) {
      if (manager && pipelines?.some(({ filters }) => this.#asking(filters).asked !== ALL_PORTS)) {
        const message =
          "nothing leads to this chain yet, but requests to a pod's own address would pass it unchecked";
        this.#findings.add({ code: 'unused-chain', message }, place);
      }
      return;
    }
    if (!pipelines) {
      this.#findings.add(
        {
          code: 'not-in-dump',
          message: 'the routes are not in the dump, and any of them could disable ext_authz',
        },
        place,
      );
      this.#note({ place, protocol, status: 'unknown' });
    }
    for (const { filters, destinations } of pipelines ?? []) {
      const served = destinations.filter((destination) => !this.#staysInProxy(destination));
      if (served.length === 0) continue;
      // Routes are named only where they differ.
      const named = pipelines?.length === 1 ? [] : served;
      const { status, askers } = this.#pipeline({ filters, destinations: named }, inbound, protocol);
      if (manager) this.#httpAskers.push(...askers.map((asker) => ({ ...asker, chain, manager, place })));
      this.#note({ place, protocol, status });
    }
  }

  #pipeline(
    { filters, destinations }: Pipeline,
    { ports, place, isCatchAll }: InboundChain,
    protocol: PortReport['protocol'],
  ): { status: Status; askers: readonly Asker[] } {
    const { skipPorts = [], needs } = this.#options;
    const { askers, asked, refused, why, hasBadProvider } = this.#asking(filters);
    // The policy of a sidecar leaves out the port of postern's probes and metrics.
    const hasSidecar = askers.some((asker) => this.#isSidecar(asker));
    const meantOpen = portsOf(hasSidecar ? [...skipPorts, HEALTH_PORT] : skipPorts);
    const open: Ports = ports & ~asked & ~refused & ~meantOpen;
    const problems = [
      ...askers.flatMap((asker) => [...askerProblems(asker, this.#dump, needs)]),
      ...customCodeProblems(filters),
    ];
    if (hasBadProvider)
      problems.push({
        code: 'bad-provider',
        message: "Istio cannot use a CUSTOM policy's provider, and refuses what that policy covers",
      });
    if (protocol === 'TCP' && !isCatchAll && ports & (asked | refused) & ~meantOpen)
      problems.push({
        code: 'tcp-port',
        message:
          "TCP is refused only at the client's first byte, so a server that speaks first is still heard",
      });
    for (const problem of problems) this.#findings.add(problem, place);

    if (open !== NO_PORTS) {
      const where = `${place} (${protocol}${open === (ports & ~meantOpen) ? '' : `, ${formatPorts(open)}`})`;
      for (const { route } of destinations) this.#findings.add(why, `${where}, ${route}`);
      if (destinations.length === 0) this.#findings.add(why, where);
      return { status: 'unchecked', askers };
    }
    if ((ports & ~refused) === NO_PORTS) return { status: 'refused', askers };
    return { status: ports & asked ? 'asked' : 'skipped', askers };
  }

  #asking(filters: Pipeline['filters']): ReturnType<typeof askingOf> {
    return askingOf(filters, this.#options.clusters ?? []);
  }

  /** A missing cluster counts too: it has a finding of its own. */
  #isSidecar({ authz }: Asker): boolean {
    const cluster = this.#dump.cluster(authz.grpc_service?.envoy_grpc?.cluster_name ?? '');
    return (
      !cluster ||
      addressesOf(cluster).some(
        ({ pipe, socket_address }) => pipe || /^(127\.|::1$|localhost$)/.test(socket_address?.address ?? ''),
      )
    );
  }

  /** Whether it reaches no service by this route. A tunnel to another listener is examined there. */
  #staysInProxy({ cluster: name = '', isTunnel }: Destination): boolean {
    if (PROXY_CLUSTERS.includes(name)) return this.#dump.isInBootstrap(name);
    if (name !== 'BlackHoleCluster' && !isTunnel) return false;
    const cluster = this.#dump.cluster(name);
    if (cluster?.type !== 'STATIC' || cluster.cluster_type) return false;
    const inner = addressesOf(cluster).map(
      ({ envoy_internal_address }) => envoy_internal_address?.server_listener_name ?? '',
    );
    if (inner.some((each) => !each || listenersNamed(this.#dump, each).length === 0)) return false;
    for (const each of inner) {
      if (this.#tunnelsFollowed.has(each)) continue;
      this.#tunnelsFollowed.add(each);
      for (const listener of listenersNamed(this.#dump, each)) this.#listener(listener);
    }
    return true;
  }

  #note(port: PortReport): void {
    const key = `${port.protocol} ${port.place}`;
    const earlier = this.#ports.get(key);
    if (!earlier || STATUSES.indexOf(port.status) < STATUSES.indexOf(earlier.status))
      this.#ports.set(key, port);
  }
}

export function examine(dump: Dump, options: Options = {}): Report {
  return new Examination(dump, options).report();
}
