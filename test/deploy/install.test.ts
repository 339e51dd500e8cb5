import assert from 'node:assert/strict';
import { existsSync, rmSync, statSync, symlinkSync } from 'node:fs';
import { beforeAll, describe, expect, test } from 'vitest';
import { Child, outputOf, run } from '../support/child.js';
import { eventually } from '../support/eventually.js';
import { type Folder, tempFolder } from '../support/folder.js';
import { send } from '../support/http-client.js';
import { connects, freePort } from '../support/ports.js';
import { lacks, programPath } from '../support/programs.js';
import { freshCheckout, INSTALL_TIMEOUT_MS, QUIET_NPM } from './support/checkout.js';

describe('from a fresh clone', { timeout: INSTALL_TIMEOUT_MS }, () => {
  let clone: Folder;
  const inClone = (command: string, ...args: string[]): Promise<string> =>
    outputOf(command, args, { cwd: clone.dir, env: QUIET_NPM });

  beforeAll(async () => {
    clone = freshCheckout();
    await inClone('git', 'init', '--quiet');
    await inClone('git', 'add', '--all');
    const settings = ['user.name=test', 'user.email=test@example.com', 'commit.gpgsign=false'];
    await inClone(
      'git',
      ...settings.flatMap((setting) => ['-c', setting]),
      'commit',
      '--quiet',
      '--message=Start',
    );
  });

  /** Starts the demo, and runs the lines that it prints, in one shell in another folder. Gives each one's output. */
  async function followDemo(command: string, args: string[], envoy: string) {
    const ports = {
      port: await freePort(),
      console: await freePort(),
      grpc: await freePort(),
      health: await freePort(),
    };
    const options = Object.entries(ports).flatMap(([name, port]) => [`--${name}`, `127.0.0.1:${port}`]);
    const demo = new Child(command, [...args, ...options], {
      cwd: clone.dir,
      env: { ...QUIET_NPM, ENVOY_BIN: envoy },
    });
    await eventually(() => assert.ok(!demo.running || demo.stdout.includes('Ctrl-C')), INSTALL_TIMEOUT_MS);
    const lines = demo.stdout.match(/^ {2}\S.*/gm) ?? assert.fail(demo.output);
    const { stdout } = await run('sh', ['-c', lines.join('\necho ====\n')], { cwd: tempFolder().dir });
    const expectAllStopped = async () => {
      await demo.finished;
      for (const port of Object.values(ports)) await expect(connects(port)).rejects.toThrow();
    };
    return { demo, ports, outputs: stdout.split('====\n').slice(2), expectAllStopped };
  }

  test.skipIf(lacks('envoy', 'curl'))(
    '`npm start` installs, and prints lines that show each answer',
    async () => {
      const { demo, ports, outputs, expectAllStopped } = await followDemo(
        'npm',
        ['start', '--'],
        programPath('envoy'),
      );
      const statuses = outputs.slice(0, -1).map((output) => output.match(/(?<=HTTP\/1.1 )\d+/g)?.join());
      expect(statuses, outputs.join()).toEqual(['200', '401', '403', '200,200,429']);
      expect(outputs[0]).toContain('"x-postern-subject":"alice"');
      expect(demo.stdout).toContain(`http://127.0.0.1:${ports.console}/`);
      await eventually(async () => {
        const { json } = await send(`http://127.0.0.1:${ports.console}`, '/v1/events', {
          token: outputs.at(-1).trim(),
        });
        expect(json.items.map(({ metadata }) => metadata.status)).toEqual(
          expect.arrayContaining([200, 401, 403, 429]),
        );
      });
      expect(demo.output).not.toMatch(/EBADENGINE|"level":"(?:warn|error)"/);
      expect(statSync(clone.path('examples/secrets/development-key')).mode & 0o077).toBe(0);
      expect(await inClone('git', 'status', '--porcelain')).toBe('');

      const second = await run(
        'npm',
        ['start', '--', ...Object.entries(ports).flatMap(([name, port]) => [`--${name}`, `${port}`])],
        { cwd: clone.dir },
      );
      expect(second).toMatchObject({
        code: 2,
        stderr: expect.stringContaining(`127.0.0.1:${ports.port} is in use`),
      });

      // As Ctrl-C does.
      process.kill(-demo.process.pid, 'SIGINT');
      await expectAllStopped();
    },
  );

  test('without Envoy, the demo says why and asks postern itself', async () => {
    if (!existsSync(clone.path('dist'))) await inClone('node', 'scripts/install.js');
    const { demo, outputs, expectAllStopped } = await followDemo(
      'node',
      ['scripts/demo.js'],
      clone.path('absent'),
    );
    expect(demo.stdout).toMatch(/Envoy cannot be run here: ENVOY_BIN names .*absent/);
    expect(outputs).toEqual([/^ALLOW/, /^DENY 403/, /^eyJ/].map((text) => expect.stringMatching(text)));
    // As a closed terminal does. postern itself would take that for a reload.
    demo.process.kill('SIGHUP');
    await expectAllStopped();
  });

  test('the package from `npm pack` can init and serve', async () => {
    if (!existsSync(clone.path('node_modules'))) await inClone('npm', 'ci', '--ignore-scripts');
    // Packing has to build by itself.
    rmSync(clone.path('dist'), { recursive: true, force: true });
    const packed = await inClone('npm', 'pack', '--silent');
    const folder = tempFolder();
    const options = { cwd: folder.dir };
    await outputOf('tar', ['-xzf', clone.path(packed.trim().split('\n').at(-1))], options);
    // image.test.ts shows that the production dependencies are enough.
    symlinkSync(clone.path('node_modules'), folder.path('node_modules'));
    const postern = folder.path(`package/${JSON.parse(folder.read('package/package.json')).bin.postern}`);
    await outputOf(postern, ['init'], options);
    const [grpc, health] = [`127.0.0.1:${await freePort()}`, `127.0.0.1:${await freePort()}`];
    const server = new Child(postern, ['serve', '--grpc', grpc, '--health', health], options);
    await server.ready(async () => assert.equal((await send(`http://${health}`, '/readyz')).status, 200));
    expect(await server.stop()).toMatchObject({ code: 0 });
  });
});
