import assert from 'node:assert/strict';
import { existsSync, rmSync, statSync } from 'node:fs';
import { beforeAll, describe, expect, test } from 'vitest';
import { Child, outputOf, run } from '../support/child.js';
import { eventually } from '../support/eventually.js';
import { type Folder, tempFolder } from '../support/folder.js';
import { send } from '../support/http-client.js';
import { connects, freePort } from '../support/ports.js';
import { freshCheckout, INSTALL_TIMEOUT_MS, QUIET_NPM } from './support/checkout.js';

async function freeListeners(): Promise<{ args: string[]; health: number }> {
  const [grpc, health] = [await freePort(), await freePort()];
  return { args: ['--grpc', `127.0.0.1:${grpc}`, '--health', `127.0.0.1:${health}`], health };
}

describe('from a fresh clone', { timeout: INSTALL_TIMEOUT_MS }, () => {
  let clone: Folder;
  const inClone = (command: string, ...args: string[]): Promise<string> =>
    outputOf(command, args, { cwd: clone.dir, env: QUIET_NPM });

  async function expectInitAndServe(source: string): Promise<void> {
    const folder = tempFolder({ 'package.json': { private: true } });
    const options = { cwd: folder.dir, env: QUIET_NPM };
    const postern = folder.path('node_modules/.bin/postern');
    const { args, health } = await freeListeners();
    await outputOf('npm', ['install', source], options);
    await outputOf(postern, ['init'], options);
    const server = new Child(postern, ['serve', ...args], options);
    await server.ready(async () =>
      assert.equal((await send(`http://127.0.0.1:${health}`, '/readyz')).status, 200),
    );
    expect(await server.stop()).toMatchObject({ code: 0 });
  }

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

  test('`npm start` installs, serves, and prints commands that work', async () => {
    const { args, health } = await freeListeners();
    const start = new Child('npm', ['start', '--', ...args], { cwd: clone.dir, env: QUIET_NPM });
    await eventually(
      () => assert.ok(!start.running || start.stdout.includes('# Refused')),
      INSTALL_TIMEOUT_MS,
    );
    const [makeToken, allowed, refused] =
      start.stdout.match(/^ {2}(TOKEN=|node ).*/gm) ?? assert.fail(start.output);
    const attempt = (command: string): ReturnType<typeof run> =>
      run('sh', ['-ec', `${makeToken}\n${command}`], { cwd: clone.dir });

    expect(await attempt(allowed)).toMatchObject({ code: 0 });
    expect(await attempt(refused)).toMatchObject({ code: 1, stdout: expect.stringContaining('forbidden') });
    expect(statSync(clone.path('examples/secrets/development-key')).mode & 0o077).toBe(0);
    expect(await inClone('git', 'status', '--porcelain')).toBe('');

    // As Ctrl-C does.
    process.kill(-start.process.pid, 'SIGINT');
    await start.finished;
    await expect(connects(health)).rejects.toThrow();
  });

  test('the package from `npm pack` can init and serve', async () => {
    if (!existsSync(clone.path('node_modules'))) await inClone('npm', 'ci', '--ignore-scripts');
    // Packing has to build by itself.
    rmSync(clone.path('dist'), { recursive: true, force: true });
    const packed = await inClone('npm', 'pack', '--silent');
    await expectInitAndServe(clone.path(packed.trim().split('\n').at(-1)));
  });

  test('the package from a git URL can init and serve', () => expectInitAndServe(`git+file://${clone.dir}`));
});
