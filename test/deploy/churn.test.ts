import { setTimeout as sleep } from 'node:timers/promises';
import { describe, expect, test } from 'vitest';
import { onCleanup } from '../support/cleanup.js';
import { eventually } from '../support/eventually.js';
import { type Files, tempFolder } from '../support/folder.js';
import { lacksPod, type Pod, startPod } from '../support/pod.js';
import { startPostern } from '../support/postern.js';
import { nowInSeconds, SigningKey } from '../support/tokens.js';
import { project } from './support/kubelet.js';

const key = new SigningKey('HS256');
const tokenFor = (signer: SigningKey, roles: string[]): string =>
  signer.sign(
    { iss: 'test', aud: 'shop', sub: 'alice', roles, exp: nowInSeconds() + 3600 },
    { kid: undefined },
  );

const CALLERS = {
  admin: tokenFor(key, ['Admin']),
  customer: tokenFor(key, []),
  forger: tokenFor(new SigningKey('HS256'), ['Admin']),
  stranger: undefined,
};

function configMap(revision: number): Files {
  const users = { type: 'jwt', issuer: 'test', audience: 'shop', keys: { secret: '${file:key}' } };
  const forward = { responseHeaders: { 'x-revision': String(revision) } };
  return {
    key: key.secret,
    'postern.yaml': {
      version: 1,
      name: 'shop',
      server: { drain: '50ms' },
      authenticators: { users },
      routes: [{ match: '/orders', authenticate: 'users', require: { roles: 'Admin' }, forward }],
    },
  };
}

/** Keeps each caller asking. The function returned stops them, and gives the statuses that each one saw. */
function applyLoad(pod: Pod): () => Promise<Record<string, number[]>> {
  let running = true;
  const callers = Object.entries(CALLERS).map(async ([caller, token]) => {
    const statuses = new Set<number>();
    while (running) {
      statuses.add((await pod.request('/orders', { token })).status);
      // Leaves the starting process some of a small machine.
      await sleep(15);
    }
    return [caller, [...statuses].sort()];
  });
  const stop = async (): Promise<Record<string, number[]>> => {
    running = false;
    return Object.fromEntries(await Promise.all(callers));
  };
  onCleanup(stop);
  return stop;
}

async function startLoadedPod(): Promise<{ pod: Pod; stopLoad: ReturnType<typeof applyLoad> }> {
  const folder = tempFolder();
  project(folder, configMap(0));
  const pod = await startPod({ folder, stdout: 'ignore' });
  return { pod, stopLoad: applyLoad(pod) };
}

const tokensSeenUpstream = (pod: Pod): unknown[] => [
  ...new Set(pod.upstream.requests.map(({ headers }) => headers.authorization)),
];

describe.skipIf(lacksPod)('under load', { timeout: 240_000 }, () => {
  test('six restarts, clean and not, let no wrong request in', async () => {
    const { pod, stopLoad } = await startLoadedPod();
    let { postern } = pod;
    for (let restart = 0; restart < 6; restart++) {
      if (restart % 2) await postern.kill();
      else expect(await postern.stop()).toMatchObject({ code: 0 });
      postern = await startPostern({ folder: postern.folder, grpcPort: postern.grpcPort, stdout: 'ignore' });
      await eventually(() => pod.allowed('/orders', { token: CALLERS.admin }));
    }
    expect(await stopLoad()).toEqual({
      admin: [200, 503],
      customer: [403, 503],
      forger: [401, 503],
      stranger: [401, 503],
    });
    expect(tokensSeenUpstream(pod)).toEqual([`Bearer ${CALLERS.admin}`]);
  });

  test('a hundred ConfigMap swaps fail no request, and let no wrong one in', async () => {
    const { pod, stopLoad } = await startLoadedPod();
    for (let revision = 1; revision <= 100; revision++) {
      project(pod.postern.folder, configMap(revision));
      // Swaps come faster than reloads, so the two overlap. Every twentieth must be seen to take effect.
      await sleep(80);
      if (revision % 20 !== 0) continue;
      await eventually(async () => {
        expect((await pod.request('/orders', { token: CALLERS.admin })).headers['x-revision']).toBe(
          String(revision),
        );
      });
    }
    expect(await stopLoad()).toEqual({ admin: [200], customer: [403], forger: [401], stranger: [401] });
    expect(tokensSeenUpstream(pod)).toEqual([`Bearer ${CALLERS.admin}`]);
  });
});
