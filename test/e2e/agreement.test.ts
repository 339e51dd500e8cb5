import { Command } from 'commander';
import fc from 'fast-check';
import { expect, test, vi } from 'vitest';
import { register } from '../../src/cli/commands/check.js';
import { runPolicyTests } from '../../src/cli/policy-tests/index.js';
import { configuration, detailsOf, FILES, IDENTITIES, request } from '../cli/simulation/generated.js';
import { headerMap } from '../support/compile.js';
import { eventually } from '../support/eventually.js';
import { checker } from '../support/grpc.js';
import { startPostern } from '../support/postern.js';
import { runs } from '../support/property.js';

/** `postern check --json`, in this process: starting one for each request would take minutes. */
async function check(file: string, url: string, { method, address, peer, body, headers }) {
  const program = new Command().option('-c, --config <file...>');
  register(program);
  const print = vi.spyOn(console, 'log').mockImplementation(() => undefined);
  const args = [
    ...['check', url, '--json', '-X', method, '--ip', address],
    ...(peer ? ['--peer', peer] : []),
    ...(body ? ['-d', body] : []),
    ...Object.entries(headers).flatMap(([name, value]) => ['-H', `${name}: ${value}`]),
  ];
  try {
    await program.parseAsync([...args, '-c', file], { from: 'user' });
    return { ...JSON.parse(print.mock.calls[0][0]), exitCode: process.exitCode };
  } finally {
    print.mockRestore();
    process.exitCode = undefined;
  }
}

test('property: check, test and the gRPC server agree', async () => {
  const postern = await startPostern({ config: { routes: [] }, files: FILES });
  const ask = checker(postern.grpcAddress);
  const file = postern.folder.path('postern.yaml');
  const seen = new Set();
  let generation = 0;

  const agree = async (config, requests): Promise<void> => {
    const marker = `generation-${++generation}`;
    postern.reconfigure({
      ...config,
      routes: [...config.routes, { name: marker, match: '/loaded', public: true }],
    });
    postern.process.kill('SIGHUP');
    await eventually(async () => expect((await ask('/loaded')).metadata.route).toBe(marker));

    const cases: object[] = [];
    for (const { url, method, ...rest } of requests) {
      const details = detailsOf({ method, ...rest });
      const { allowed, status, body, metadata, upstreamHeaders } = await ask(url, details);
      const code = body.startsWith('{') ? JSON.parse(body).code : undefined;
      const set = headerMap(upstreamHeaders);
      seen.add(code ?? status);

      const checked = await check(file, url, details);
      expect(checked).toMatchObject({ allowed, status, code: code ?? null, exitCode: allowed ? 0 : 1 });
      expect([checked.route, checked.upstreamHeaders]).toEqual([metadata.route || undefined, set]);

      const expected = { allowed, status, code, route: checked.route, shadow: checked.shadow ?? null };
      const forwarded = allowed ? { 'x-postern-subject': null, 'x-postern-roles': null, ...set } : undefined;
      cases.push({
        ...rest,
        request: `${method} ${url}`,
        expect: { ...expected, upstreamHeaders: forwarded },
      });
    }
    postern.folder.write('postern.test.yaml', { version: 1, identities: IDENTITIES, cases });
    const report = await runPolicyTests([file]);
    expect(report.cases.filter(({ passed }) => !passed)).toEqual([]);
    expect(report.passed).toBe(requests.length);
  };

  const requests = fc.array(request, { minLength: 12, maxLength: 12 });
  await fc.assert(fc.asyncProperty(configuration, requests, agree), { ...runs(10), endOnFailure: true });
  expect([...seen]).toEqual(
    expect.arrayContaining([200, 'forbidden', 'missing_credentials', 'invalid_token']),
  );
});
