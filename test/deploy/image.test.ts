import assert from 'node:assert/strict';
import { copyFileSync, existsSync, mkdirSync, readFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { beforeAll, describe, expect, test } from 'vitest';
import { Child, type ChildOptions, outputOf, run } from '../support/child.js';
import { onCleanup } from '../support/cleanup.js';
import { startEnvoy } from '../support/envoy.js';
import { Folder } from '../support/folder.js';
import { send } from '../support/http-client.js';
import { lacksPod, PodClient } from '../support/pod.js';
import { freePort } from '../support/ports.js';
import { inProject, lacks, programPath } from '../support/programs.js';
import { startUpstream } from '../support/upstream.js';
import { INSTALL_TIMEOUT_MS } from './support/checkout.js';
import { replayDockerfile, type Stage } from './support/dockerfile.js';

test.skipIf(lacks('hadolint'))('the Dockerfile passes hadolint', async () => {
  expect(await run(programPath('hadolint'), [inProject('Dockerfile')])).toMatchObject({
    code: 0,
    stdout: '',
  });
});

describe.skipIf(lacksPod)("the Dockerfile's steps, replayed", () => {
  let image: Stage;
  let asImageUser: ChildOptions;
  const inImage = (path: string): string => join(image.root, path);

  beforeAll(async () => {
    image = await replayDockerfile();
    const node = inImage(image.entrypoint[0]);
    mkdirSync(dirname(node), { recursive: true });
    copyFileSync(process.execPath, node);
    new Folder(inImage(image.workdir)).writeAll({
      'postern.yaml': readFileSync(inProject('examples/postern.yaml')),
      'secrets/development-key': 'k'.repeat(64),
    });
    await outputOf('chmod', ['-R', 'a-w', image.root]);
    onCleanup(() => outputOf('chmod', ['-R', 'u+w', image.root]));
    // Anyone but root is not root already, and cannot become someone else.
    const [uid, gid] = process.getuid?.() === 0 ? image.user.split(':').map(Number) : [];
    const unwritable = { HOME: image.root, TMPDIR: image.root };
    asImageUser = { uid, gid, cwd: inImage(image.workdir), env: { ...image.env, ...unwritable } };
  }, INSTALL_TIMEOUT_MS);

  test('give a tree that serves as a non-root user, writes nothing, and ends on SIGTERM', async () => {
    const [node, ...start] = image.entrypoint.map((word) => (word.startsWith('/') ? inImage(word) : word));
    const [grpc, health] = [await freePort(), await freePort()];
    const args = [...start, ...image.cmd, '--grpc', `127.0.0.1:${grpc}`, '--health', `127.0.0.1:${health}`];
    const postern = new Child(node, args, asImageUser);
    await postern.ready(async () =>
      assert.equal((await send(`http://127.0.0.1:${health}`, '/readyz')).status, 200),
    );
    const token = (await outputOf(node, [...start, 'token', '--sub', 'alice'], asImageUser)).trim();
    const upstream = await startUpstream();
    const client = new PodClient(
      (await startEnvoy({ postern: grpc, upstream: upstream.port })).url,
      upstream,
    );

    expect(image.user).toMatch(/^[1-9]\d*:[1-9]\d*$/);
    expect(Number(await outputOf(node, ['-p', 'process.getuid()'], asImageUser))).toBeGreaterThan(0);
    await client.allowed('/orders', { token });
    await client.denied('missing_credentials', '/orders');
    expect(await postern.stop()).toMatchObject({ code: 0, stderr: '' });
  });

  test('keep every production dependency, and none for development', () => {
    const { dependencies, devDependencies } = JSON.parse(readFileSync(inProject('package.json'), 'utf8'));
    const { packages } = JSON.parse(readFileSync(inProject('package-lock.json'), 'utf8'));
    const installed = (name: string): boolean =>
      existsSync(inImage(`/app/node_modules/${name}/package.json`));
    const forDevelopment = Object.keys(devDependencies).filter(
      (name) => packages[`node_modules/${name}`].dev,
    );
    expect(Object.keys(dependencies).filter((name) => !installed(name))).toEqual([]);
    expect(forDevelopment).toContain('typescript');
    expect(forDevelopment.filter(installed)).toEqual([]);
  });

  test("let a mounted plugin import the package, load SQLite's binary, and put `postern` on PATH", async () => {
    const [node, main] = [image.entrypoint[0], image.entrypoint.at(-1)];
    const evaluate = (code: string, cwd: string): Promise<string> =>
      outputOf(inImage(node), ['--input-type=module', '-e', code], { ...asImageUser, cwd: inImage(cwd) });
    expect(
      await evaluate("console.log(Object.keys(await import('postern')).length > 0)", image.workdir),
    ).toContain('true');
    const query = "new (await import('libsql')).default(':memory:').prepare('select 6 * 7 as n').get().n";
    expect(await evaluate(`console.log(${query})`, '/app')).toContain('42');
    expect(readFileSync(inImage('/usr/local/bin/postern'), 'utf8')).toBe(`#!${node}\nimport("${main}");\n`);
  });
});
