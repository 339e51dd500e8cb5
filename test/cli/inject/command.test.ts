import { readFileSync } from 'node:fs';
import { describe, expect, test } from 'vitest';
import { named, parseObjects, posternIn } from '../../deploy/support/objects.js';
import { tempFolder } from '../../support/folder.js';
import { runCli } from '../../support/postern.js';
import { inProject } from '../../support/programs.js';

const SHOP = readFileSync(inProject('k8s/demo/shop.yaml'), 'utf8');

describe('postern inject', () => {
  test('refuses a document that the heap has no room for, and names the limit', async () => {
    const file = tempFolder().write('app.yaml', `${SHOP}---\nitems:\n${'- [1, 2, 3]\n'.repeat(100_000)}`);
    expect(
      await runCli(['inject', file], { env: { NODE_OPTIONS: '--max-old-space-size=64' } }),
    ).toMatchObject({
      code: 2,
      stdout: '',
      stderr: expect.stringMatching(/app\.yaml:\d+: .* the heap limit of 64MiB/),
    });
  });

  test('reads a file saved on Windows as it reads stdin, and keeps its notes off stdout', async () => {
    const file = tempFolder().write(
      'app.yaml',
      Buffer.from(`\ufeff${SHOP.replaceAll('\n', '\r\n')}`, 'utf16le'),
    );
    const flags = [
      '--image',
      'registry.example/postern:1',
      '--skip-port',
      '9090',
      '--access-log',
      'none',
      '--max-checks',
      '77',
    ];
    const fromFile = await runCli(['inject', file, ...flags]);
    const objects = parseObjects(fromFile.stdout);

    expect(fromFile).toMatchObject({
      code: 0,
      stderr: expect.stringMatching(/^note: .*ConfigMap shop-postern/),
    });
    expect(posternIn(named(objects, 'Deployment', 'shop')).image).toBe('registry.example/postern:1');
    expect(
      named(objects, 'AuthorizationPolicy', 'shop-postern').spec.rules[0].to[0].operation.notPorts,
    ).toContain('9090');
    expect(fromFile.stdout).toContain('http2MaxRequests: 77');
    expect(named(objects, 'Telemetry', 'shop-postern').spec.accessLogging).toHaveLength(1);
    expect((await runCli(['inject', '-', '--json', ...flags], { stdin: SHOP })).json.items).toEqual(objects);
  });

  test('--gateway writes a shared postern in the namespace of the gateway', async () => {
    const flags = ['--gateway', 'ingress/edge', '--provider', 'postern-edge', '--body', '--json'];
    const { json } = await runCli(['inject', '-', ...flags], { stdin: SHOP });
    expect(named(json.items, 'AuthorizationPolicy', 'edge-postern')).toMatchObject({
      metadata: { namespace: 'ingress' },
      spec: { provider: { name: 'postern-edge-body' } },
    });
  });

  test('--mesh registers the providers', async () => {
    const stdin =
      'kind: ConfigMap\nmetadata: {name: istio, namespace: istio-system}\ndata: {mesh: "trustDomain: a"}';
    const { stdout } = await runCli(['inject', '--mesh', '--shared', 'postern.edge.svc.cluster.local', '-'], {
      stdin,
    });
    expect(named(parseObjects(stdout), 'ConfigMap', 'istio').data.mesh).toMatch(
      /^trustDomain: a\n.*postern\.edge/s,
    );
  });

  test.each([
    [
      ['-'],
      `${SHOP}---\nkind: Deployment\nmetadata: {name: broken}\n`,
      /^stdin:\d+: Deployment broken: it has no/,
    ],
    [['missing.yaml'], '', /missing.yaml: no such file/],
    [['-', '--max-checks', '0'], SHOP, /whole number/],
    [['-', '--mesh', '-c', 'postern.yaml'], SHOP, /-c has no effect/],
    [['-', '--provider', 'postern-a'], SHOP, /--provider needs/],
    [['-', '--image', ''], SHOP, /cannot be empty/],
    [['-', '--access-log', ''], SHOP, /cannot be empty/],
  ])('prints nothing to apply, and exits 2, when it cannot finish (%#)', async (args, stdin, cause) => {
    expect(await runCli(['inject', ...args], { stdin })).toMatchObject({
      code: 2,
      stdout: '',
      stderr: expect.stringMatching(cause),
    });
  });
});
