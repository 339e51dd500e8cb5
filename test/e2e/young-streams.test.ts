import { Server, ServerCredentials } from '@grpc/grpc-js';
import { expect, test } from 'vitest';
import { AUTHORIZATION, loadProtos } from '../../src/server/envoy/protos.js';
import { renewStreamsOf } from '../../src/server/envoy/young-streams.js';
import { onCleanup } from '../support/cleanup.js';
import { eventually } from '../support/eventually.js';
import { checker } from '../support/grpc.js';
import { freePort } from '../support/ports.js';

test("renewing a connection's streams works on this Node and grpc-js, and loses no call in flight", async () => {
  const server = new Server();
  onCleanup(() => server.forceShutdown());
  const held = [];
  const Check = (call, respond) => held.push({ renewed: renewStreamsOf(call), respond });
  server.addService(loadProtos()[AUTHORIZATION], { Check });
  const address = `127.0.0.1:${await freePort()}`;
  await new Promise((bound) => server.bindAsync(address, ServerCredentials.createInsecure(), bound));

  const ask = checker(address);
  const answers = [];
  for (const [count, renewed] of [
    [20, true],
    [300, false],
  ]) {
    while (answers.length < count) answers.push(ask('/'));
    await eventually(() => expect(held).toHaveLength(count));
    expect(held.at(-1).renewed).toBe(renewed);
  }

  // Node closes the connection only when its table has emptied: neither earlier, nor never.
  const closed = new Promise((done) => server.tryShutdown(done));
  for (const [index, { respond }] of held.entries()) respond(null, { status: { code: index % 2 } });
  expect((await Promise.all(answers)).filter(({ allowed }) => allowed)).toHaveLength(150);
  await closed;
});
