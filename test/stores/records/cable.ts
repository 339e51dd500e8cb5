import { once } from 'node:events';
import { type AddressInfo, connect, createServer, type Socket } from 'node:net';
import { onCleanup } from '../../support/cleanup.js';

/** The network between a replica and its PostgreSQL, which a test can watch and break. */
export async function cableTo(databaseUrl: string) {
  const url = new URL(databaseUrl);
  const port = Number(url.port);
  const clients = new Set<Socket>();
  const cable = {
    url: '',
    /** `silent` keeps connections open and loses what is sent. */
    state: 'up' as 'up' | 'down' | 'silent',
    selects: 0,
    mostConnections: 0,
    connections: () => clients.size,
    cut(then: 'up' | 'down' | 'silent' = 'down') {
      cable.state = then;
      for (const client of clients) client.destroy();
    },
  };
  const server = createServer((client) => {
    if (cable.state === 'down') return void client.destroy();
    const database = connect(port, '127.0.0.1');
    clients.add(client);
    cable.mostConnections = Math.max(cable.mostConnections, clients.size);
    client.on('data', (bytes) => {
      if (bytes.includes('select ')) cable.selects++;
      if (cable.state === 'up') database.write(bytes);
    });
    database.pipe(client);
    const end = () => {
      clients.delete(client);
      client.destroy();
      database.destroy();
    };
    for (const socket of [client, database]) socket.on('error', end).on('close', end);
  }).listen(0, '127.0.0.1');
  await once(server, 'listening');
  onCleanup(() => {
    cable.cut();
    server.close();
  });
  url.port = String((server.address() as AddressInfo).port);
  cable.url = url.href;
  return cable;
}
