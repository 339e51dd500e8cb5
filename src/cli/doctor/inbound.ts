// Where traffic enters a proxy: its inbound listeners, and the ports that each filter chain serves.
import { isMap, valueAt } from '../../common/values.js';
import type { Dump } from './dump.js';
import { type Chain, type Listener, listenerSchema, read, unpack } from './envoy.js';
import { ALL_PORTS, formatPorts, NO_PORTS, type Ports, portsOf } from './ports.js';

export interface InboundChain {
  readonly chain: Chain;
  /** None if nothing leads to the chain. */
  readonly ports: Ports;
  /** Whether it takes the ports that no other chain names. */
  readonly isCatchAll: boolean;
  /** For the report. */
  readonly place: string;
}

function toListener(listener: unknown): Listener {
  return read(listenerSchema, listener, 'a listener');
}

/** Istio marks a gateway's listeners as outbound, so that mark counts only in a proxy that has both kinds. */
export function inboundListeners({ listeners, nodeId }: Dump): Listener[] {
  const directionOf = (listener: unknown): unknown => valueAt(listener, ['traffic_direction']);
  const hasOutboundSide =
    nodeId.startsWith('sidecar~') ||
    (!nodeId.startsWith('router~') && listeners.some((listener) => directionOf(listener) === 'INBOUND'));
  return listeners
    .filter((listener) => !hasOutboundSide || directionOf(listener) !== 'OUTBOUND')
    .map(toListener)
    .filter((listener) => !listener.internal_listener);
}

/** More than one while an older version drains. */
export function listenersNamed({ listeners }: Dump, name: string): Listener[] {
  return listeners.filter((listener) => valueAt(listener, ['name']) === name).map(toListener);
}

export function nameOf({ name, address }: Listener): string {
  return name || `listener on port ${address?.socket_address?.port_value}`;
}

/** A listener that restores the original destination sees connections for any port. */
function portsSeenBy(listener: Listener): Ports {
  const addresses = [listener.address, ...listener.additional_addresses.map(({ address }) => address)];
  const numbers = addresses.map((address) => address?.socket_address?.port_value ?? 0);
  const seesAny =
    numbers.includes(0) ||
    listener.use_original_dst ||
    listener.filter_chains.some(({ filter_chain_match }) => filter_chain_match?.destination_port) ||
    listener.listener_filters.some(({ typed_config }) =>
      /original_dst|proxy_protocol/.test(unpack(typed_config).type),
    );
  return seesAny ? ALL_PORTS : portsOf(numbers);
}

/** Adds the ports on which a `filter_chain_matcher` can choose each chain, by the chain's name. */
function addChoices(node: unknown, ports: Ports, choices: Map<unknown, Ports>): void {
  if (typeof node !== 'object' || node === null) return;
  const chosen = valueAt(node, ['action', 'typed_config']);
  if (chosen) {
    const { type, fields } = unpack(chosen);
    // Any other action computes the name, and so can choose any chain.
    const name = type === 'google.protobuf.StringValue' ? fields.value : undefined;
    choices.set(name, (choices.get(name) ?? NO_PORTS) | ports);
  }
  const byPort = valueAt(node, ['exact_match_map', 'map']);
  if (
    isMap(byPort) &&
    unpack(valueAt(node, ['input', 'typed_config'])).type.endsWith('.DestinationPortInput')
  ) {
    for (const [port, next] of Object.entries(byPort))
      addChoices(next, ports & portsOf([Number(port)]), choices);
  } else for (const next of Object.values(node)) addChoices(next, ports, choices);
}

export function chainsOf(listener: Listener): InboundChain[] {
  const { filter_chains: chains, default_filter_chain: fallback, filter_chain_matcher: matcher } = listener;
  const seen = portsSeenBy(listener);
  const choices = new Map<unknown, Ports>();
  addChoices(matcher, seen, choices);
  const named = portsOf(
    chains.flatMap(({ filter_chain_match }) => filter_chain_match?.destination_port ?? []),
  );
  const portsFor = (chain: Chain): Ports => {
    if (chain === fallback) return seen;
    if (matcher) return (choices.get(chain.name) ?? NO_PORTS) | (choices.get(undefined) ?? NO_PORTS);
    const port = chain.filter_chain_match?.destination_port;
    return port ? portsOf([port]) : seen & ~named;
  };
  return [...chains, ...(fallback ? [fallback] : [])].map((chain) => {
    const ports = portsFor(chain);
    const isCatchAll = !matcher && named !== NO_PORTS && !chain.filter_chain_match?.destination_port;
    const where = matcher && chain.name ? chain.name : nameOf(listener);
    const place =
      ports === NO_PORTS ? where : `${isCatchAll ? 'other ports' : formatPorts(ports)} of ${where}`;
    return { chain, ports, isCatchAll, place };
  });
}
