import { Server, ServerCredentials } from '@grpc/grpc-js';
import { expect, test } from 'vitest';
import { AUTHORIZATION, loadProtos } from '../../src/envoy/protos.js';
import { renewStreamTable } from '../../src/envoy/stream-table.js';
import { onCleanup } from '../support/cleanup.js';
import { eventually } from '../support/eventually.js';
import { checker } from '../support/grpc.js';
import { freePort } from '../support/ports.js';

test("renewing Node's table of streams works on this Node, and loses no call in flight", async () => {
  const server = new Server();
  onCleanup(() => server.forceShutdown());
  const held = [];
  const Check = (call, respond) => held.push({ renewed: renewStreamTable(call), respond });
  server.addService(loadProtos()[AUTHORIZATION], { Check });
  const address = `127.0.0.1:${await freePort()}`;
  await new Promise((bound) => server.bindAsync(address, ServerCredentials.createInsecure(), bound));

  const ask = checker(address);
  const answers = Promise.all(Array.from({ length: 20 }, () => ask('/')));
  await eventually(() => expect(held).toHaveLength(20));
  expect(held.map(({ renewed }) => renewed)).not.toContain(false);

  // Node closes the connection only when its table has emptied: neither earlier, nor never.
  const closed = new Promise((done) => server.tryShutdown(done));
  for (const [index, { respond }] of held.entries()) respond(null, { status: { code: index % 2 } });
  expect((await answers).filter(({ allowed }) => allowed)).toHaveLength(10);
  await closed;
});
