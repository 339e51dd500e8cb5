// Ports for programs that must be told one. They lie below the range that the kernel hands out by itself,
// and each process owns whole blocks of them by listening on the block's first port until it ends.
import { connect, createServer, type Server } from 'node:net';

const FIRST_PORT = 11_000;
const BLOCK_SIZE = 50;
const BLOCKS = 180;

function tryListen(port: number): Promise<Server | undefined> {
  return new Promise((resolve) => {
    const server = createServer().unref();
    server.once('error', () => resolve(undefined)).listen(port, '127.0.0.1', () => resolve(server));
  });
}

async function* unusedPorts(): AsyncGenerator<number, never> {
  for (let step = 0; step < BLOCKS; step++) {
    const first = FIRST_PORT + ((process.pid + step) % BLOCKS) * BLOCK_SIZE;
    if (!(await tryListen(first))) continue;
    for (let port = first + 1; port < first + BLOCK_SIZE; port++) {
      const probe = await tryListen(port);
      if (!probe) continue;
      await new Promise((closed) => probe.close(closed));
      yield port;
    }
  }
  throw new Error('no loopback port is left');
}

const ports = unusedPorts();

/** Never the same port twice, so a stopped server can come back on its own. */
export async function freePort(): Promise<number> {
  return (await ports.next()).value;
}

/** Rejects unless something accepts connections there. */
export function connects(port: number, host = '127.0.0.1'): Promise<void> {
  return new Promise((resolve, reject) => {
    const socket = connect(port, host, () => {
      socket.destroy();
      resolve();
    }).on('error', reject);
  });
}
