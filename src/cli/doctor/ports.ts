/** A set of ports, with one bit for each. `&`, `|` and `& ~` combine them. */
export type Ports = bigint;

const PORT_COUNT = 65_536;

/** From `start` up to `end`, which is left out. */
export function portRange(start: number, end: number): Ports {
  const below = (port: number): Ports =>
    (1n << BigInt(Math.min(Math.max(Math.trunc(port) || 0, 1), PORT_COUNT))) - 1n;
  return below(end) & ~below(start);
}

export const NO_PORTS: Ports = 0n;
export const ALL_PORTS: Ports = portRange(1, PORT_COUNT);

export function portsOf(numbers: readonly number[]): Ports {
  return numbers.reduce((ports, port) => ports | portRange(port, port + 1), NO_PORTS);
}

/** Such as `port 80` or `ports 1-79, 81-65535`. */
export function formatPorts(ports: Ports): string {
  if (ports === ALL_PORTS) return 'any port';
  const bits = [...ports.toString(2)].reverse().join('');
  const runs = [...bits.matchAll(/1+/g)].map(({ index, 0: run }) =>
    run.length === 1 ? `${index}` : `${index}-${index + run.length - 1}`,
  );
  return `${/^0*1$/.test(bits) ? 'port' : 'ports'} ${runs.join(', ')}`;
}
