import { beforeAll, describe, expect, test } from 'vitest';
import { requestFromUrl } from '../../src/index.js';
import { checkRequestOf, remoteDecisionOf } from '../../src/server/envoy/check-client.js';
import { checkMethod, loadProtos } from '../../src/server/envoy/protos.js';
import { Child } from '../support/child.js';
import { eventually } from '../support/eventually.js';
import { tempFolder } from '../support/folder.js';
import { CHECK_PATH, callRaw, checker } from '../support/grpc.js';
import { Authority, pki } from '../support/pki.js';
import { POSTERN_BIN, type Postern, runCli, startPostern, writeConfig } from '../support/postern.js';
import { lacks } from '../support/programs.js';

const routes = [{ match: '/{**rest}', public: true }];
const plain = checkMethod(loadProtos());

describe('even when nothing is enforced', () => {
  let postern: Postern;
  beforeAll(async () => {
    postern = await startPostern({ config: { enforce: false, routes } });
  });

  const valid = plain.requestSerialize(checkRequestOf(requestFromUrl('/')));

  test.each(
    Object.entries({
      empty: Buffer.alloc(0),
      'without a method': plain.requestSerialize({ attributes: { request: { http: { path: '/' } } } }),
      'cut short': valid.subarray(0, -1),
      'followed by rubbish': Buffer.concat([valid, Buffer.from([0xff])]),
      'not protobuf': Buffer.from('GET / HTTP/1.1'),
    }),
  )('a Check that is %s is denied', async (_name, bytes) => {
    const { message } = await callRaw(postern.grpcAddress, CHECK_PATH, bytes);
    expect(remoteDecisionOf(plain.responseDeserialize(message))).toMatchObject({
      allowed: false,
      status: 400,
    });
  });

  test('an oversized Check is a gRPC error that names the bound, and the server goes on', async () => {
    const bytes = plain.requestSerialize(checkRequestOf(requestFromUrl('/', { body: 'x'.repeat(5 << 20) })));
    expect(await callRaw(postern.grpcAddress, CHECK_PATH, bytes)).toEqual({
      status: 8,
      details: expect.stringContaining('4194304'),
    });
    expect((await checker(postern.grpcAddress)('/', { body: 'x'.repeat(2 << 20) })).allowed).toBe(true);
  });

  test('health, reflection and the metrics describe the server', async () => {
    const health = await callRaw(postern.grpcAddress, '/grpc.health.v1.Health/Check', Buffer.alloc(0));
    expect([...health.message]).toEqual([0x08, 1]);
    const listServices = Buffer.from([0x3a, 0]);
    const services = await callRaw(
      postern.grpcAddress,
      '/grpc.reflection.v1.ServerReflection/ServerReflectionInfo',
      listServices,
    );
    expect(services.message.toString()).toContain('envoy.service.auth.v3.Authorization');
    expect(await postern.metrics()).toMatch(/^postern_enforcing 0$/m);
    expect(postern.logs()).toContainEqual(
      expect.objectContaining({ level: 'warn', msg: expect.stringContaining('every request is allowed') }),
    );
    expect((await postern.get('/other')).status).toBe(404);
  });

  test('a second server on the port says so, and exits 2', async () => {
    const { code, stderr } = await runCli(['serve', '--grpc', postern.grpcAddress], {
      cwd: postern.folder.dir,
    });
    expect([code, stderr]).toEqual([2, expect.stringContaining('(server.grpc): the address is in use')]);
  });
});

test('a host name can be listened on', async () => {
  const file = writeConfig(tempFolder(), { server: { grpc: 'localhost:0', health: '127.0.0.1:0' }, routes });
  const server = new Child(process.execPath, [POSTERN_BIN, 'serve', '-c', file]);
  await server.ready(() => expect(server.stdout).toContain('"ready"'));
  const [, port] = /"grpc":"localhost:(\d+)"/.exec(server.stdout);
  expect((await checker(`127.0.0.1:${port}`)('/')).allowed).toBe(true);
});

test('a Unix socket works, also after a crash left its file behind', async () => {
  const folder = tempFolder();
  const file = writeConfig(folder, { server: { grpc: 'unix:p.sock', health: '127.0.0.1:0' }, routes });
  for (let round = 0; round < 2; round++) {
    const server = new Child(process.execPath, [POSTERN_BIN, 'serve', '-c', file]);
    await server.ready(() => expect(server.stdout).toContain('"ready"'));
    expect((await checker(`unix:${folder.path('p.sock')}`)('/')).allowed).toBe(true);
    await server.kill();
  }
});

test.skipIf(lacks('openssl'))(
  'TLS needs a client certificate if a CA is named, and takes a renewed certificate',
  async () => {
    const tls = { cert: 'tls.crt', key: 'tls.key', clientCa: pki().root.certFile };
    const filesOf = (authority) => ({
      'tls.crt': authority.server().cert,
      'tls.key': authority.server().key,
    });
    const postern = await startPostern({ config: { server: { tls }, routes }, files: filesOf(pki()) });
    const ask = (authority, own?) =>
      checker(`localhost:${postern.grpcPort}`, { ca: authority.root.cert, cert: own?.cert, key: own?.key })(
        '/',
      );
    const other = new Authority('other');

    expect((await ask(pki(), pki().peer('web'))).allowed).toBe(true);
    await expect(ask(pki())).rejects.toThrow('no answer');
    await expect(ask(pki(), other.peer('web'))).rejects.toThrow('no answer');
    await expect(checker(postern.grpcAddress)('/')).rejects.toThrow('no answer');

    postern.folder.writeAll(filesOf(other));
    await postern.logged({ msg: 'configuration reloaded' });
    await eventually(async () => expect((await ask(other, pki().peer('web'))).allowed).toBe(true));
  },
);
