import { existsSync, readFileSync } from 'node:fs';
import { describe, expect, test } from 'vitest';
import { parse } from 'yaml';
import { blockIn } from '../docs/manual.js';
import { outputOf } from '../support/child.js';
import { runEnvoy } from '../support/envoy.js';
import { eventually } from '../support/eventually.js';
import { tempFolder } from '../support/folder.js';
import { PodClient } from '../support/pod.js';
import { freePort } from '../support/ports.js';
import { runCli, startPostern } from '../support/postern.js';
import { inProject, lacks } from '../support/programs.js';
import { startUpstream } from '../support/upstream.js';
import type { Manifest } from './support/objects.js';

const example = (name: string): string => readFileSync(inProject(`examples/${name}`), 'utf8');

describe('the example without a mesh', () => {
  test.skipIf(lacks('envoy'))('its Envoy configuration protects a service, and fails closed', async () => {
    const folder = tempFolder();
    await outputOf(process.execPath, [inProject('examples/create-key.mjs'), folder.path('secrets')]);
    const postern = await startPostern({ folder, config: example('postern.yaml') });
    const upstream = await startUpstream();
    const ports: Record<string, number> = {
      10000: await freePort(),
      9901: await freePort(),
      9191: postern.grpcPort,
      8080: upstream.port,
    };
    const onFreePorts = example('envoy.yaml')
      .replace('0.0.0.0', '127.0.0.1')
      .replace(/(?<=port_value: )\d+/g, (port) => String(ports[port]));
    await runEnvoy(parse(onFreePorts), [ports[10000]]);
    const client = new PodClient(`http://127.0.0.1:${ports[10000]}`, upstream);
    const token = (await postern.cli('token', '--sub', 'alice')).stdout.trim();

    // Its half-second timeout can run out on a busy machine.
    const allowed = await eventually(() => client.allowed('/orders', { token }));
    expect(allowed.upstream.headers['x-postern-subject']).toBe('alice');
    const refused = await eventually(() => client.denied('missing_credentials', '/health/../orders'));
    expect(blockIn('README.md', 'console')).toContain(
      JSON.stringify({ ...refused.json, detail: '…', decisionId: '…' }),
    );
    await eventually(() => client.denied('forbidden', '/orders/7', { token, method: 'DELETE' }));
    expect(upstream.requests.filter((seen) => seen.method !== 'GET' || !seen.headers.authorization)).toEqual(
      [],
    );

    const { decisionId } = await postern.logged({ msg: 'decision', allowed: true });
    await postern.logged({ msg: 'completed', decisionId });
    const stdin = await (await fetch(`http://127.0.0.1:${ports[9901]}/config_dump`)).text();
    expect(await runCli(['doctor', '-', '--strict'], { stdin })).toMatchObject({ code: 0 });
    await postern.kill();
    await client.denied(503, '/orders', { token });
  });

  test("its Compose file mounts files that exist, and publishes Envoy's port alone", () => {
    const { services } = parse(example('compose.yaml'), { merge: true });
    const all: Manifest[] = Object.values(services);
    const mounted = all.flatMap(({ volumes }) => volumes).filter((volume) => volume.startsWith('.'));
    const { port_value: port } = parse(example('envoy.yaml')).static_resources.listeners[0].address
      .socket_address;
    expect(mounted).toHaveLength(4);
    for (const volume of mounted)
      expect(existsSync(inProject(`examples/${volume.split(':')[0]}`)), volume).toBe(true);
    expect(all.flatMap(({ ports }) => ports ?? [])).toEqual([`127.0.0.1:${port}:${port}`]);
    expect([services.postern.network_mode, services.service.network_mode]).toEqual([
      'service:envoy',
      'service:envoy',
    ]);
  });
});
