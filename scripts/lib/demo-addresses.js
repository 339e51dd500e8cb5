// Where the demo listens. Uses nothing but Node, since nothing may be installed yet.
import { once } from 'node:events';
import { createServer } from 'node:net';
import { parseArgs } from 'node:util';

const DEFAULTS = {
  port: '10000',
  console: '127.0.0.1:9193',
  grpc: '127.0.0.1:9191',
  health: '127.0.0.1:9192',
};
const USAGE = 'npm start -- [--port PORT] [--console HOST:PORT] [--grpc HOST:PORT] [--health HOST:PORT]';

function exit(message) {
  console.error(message);
  process.exit(2);
}

function parseAddress(option, written) {
  const [, bracketed, host, port] = /^(?:(?:\[(.+)\]|([^:]+)):)?(\d{1,5})$/.exec(written) ?? [];
  if (!(port >= 1 && port <= 65_535)) throw new Error(`--${option} cannot be "${written}"`);
  // Envoy takes no host name here.
  const ip = bracketed ?? (host === undefined || host === 'localhost' ? '127.0.0.1' : host);
  return { host: ip, port: Number(port), text: `${bracketed ? `[${ip}]` : ip}:${port}` };
}

/** By option; `port` is Envoy's. A port alone is on loopback. */
export function demoAddresses() {
  try {
    const options = Object.entries(DEFAULTS).map(([name, value]) => [
      name,
      { type: 'string', default: value },
    ]);
    const { values } = parseArgs({ options: Object.fromEntries(options) });
    return Object.fromEntries(
      Object.entries(values).map(([name, value]) => [name, parseAddress(name, value)]),
    );
  } catch (error) {
    return exit(`${error.message}\nUsage: ${USAGE}`);
  }
}

async function listen({ host, port }) {
  const server = createServer().listen(port, host);
  await once(server, 'listening');
  return server;
}

const close = (server) => new Promise((resolve) => server.close(resolve));

export async function freePort() {
  const server = await listen({ host: '127.0.0.1', port: 0 });
  const { port } = server.address();
  await close(server);
  return port;
}

/** All are held at once, so that a port which is given twice is found too. */
export async function exitIfInUse(addresses) {
  const [servers, problems] = [[], []];
  for (const [option, address] of Object.entries(addresses)) {
    try {
      servers.push(await listen(address));
    } catch ({ code }) {
      const cause = code === 'EADDRINUSE' ? 'is in use' : `cannot be listened on (${code})`;
      problems.push(`${address.text} ${cause}. Choose another port: npm start -- --${option} PORT`);
    }
  }
  await Promise.all(servers.map(close));
  if (problems.length > 0) exit(problems.join('\n'));
}
