// Runs the manual's shell blocks as a reader would paste them.
import assert from 'node:assert/strict';
import { cpSync } from 'node:fs';
import { describe, expect, test } from 'vitest';
import { parse } from 'yaml';
import { Child, outputOf } from '../support/child.js';
import { compile } from '../support/compile.js';
import { type Folder, tempFolder } from '../support/folder.js';
import { send } from '../support/http-client.js';
import { freePort } from '../support/ports.js';
import { startPostern, writeConfig } from '../support/postern.js';
import { inProject, lacks, type Program } from '../support/programs.js';
import { startRedis } from '../support/redis.js';
import { BASE, VARIABLES } from './base.js';
import { BLOCKS, type Block, blockIn } from './manual.js';
import { pathWith } from './shell.js';

/** The blocks that are not run here, by their page and what each of their commands holds. See test/deploy. */
const NEEDS_MORE: Record<string, RegExp> = {
  'README.md': /^npm |^curl .*127.0.0.1:10000/,
  'docs/tutorial.md': /^(?:npm|kubectl|istioctl) /,
  'docs/performance.md': /^np[mx] /,
  'docs/guides/deployment.md': /\b(?:kubectl|docker|kind|helm|istioctl) |^call |^curl .*localhost:10000/,
  'docs/guides/gateways.md': /\b(?:kubectl|istioctl) |^curl .*localhost:19000/,
  'docs/guides/doctor.md': /^istioctl /,
  'docs/guides/troubleshooting.md': /^kubectl /,
  'docs/guides/changing-policies.md': /^kubectl /,
};

const programsIn = (text: string) => ['curl', 'openssl'].filter((program) => text.includes(`${program} `));

const API_ADDRESS = '127.0.0.1:9193';
const API_PAGE = 'docs/guides/api.md';

interface Preparation {
  /** What the block must print, beside ending well. */
  readonly prints?: RegExp;
  readonly needs?: Program;
  readonly prepare?: (folder: Folder, apiAddress: string) => unknown;
}

function configurationOf(page: string, apiAddress?: string): object {
  return parse(blockIn(page, 'yaml'), (key, value) =>
    key === 'api' ? { ...value, listen: apiAddress } : value,
  );
}

const withConfigurationOf = (page: string) => (folder: Folder) =>
  writeConfig(folder, { ...BASE, defaults: {}, ...configurationOf(page) });

/** The folder of a reader who has followed the page so far. A page that is not here has no block that may run. */
const PREPARATIONS: Record<string, Preparation> = {
  'docs/guides/api-keys.md': { prepare: withConfigurationOf('docs/guides/api-keys.md'), prints: /^ALLOW$/m },
  'docs/guides/audit.md': { prepare: withConfigurationOf('docs/guides/audit.md') },
  'docs/guides/authentication.md': { prepare: (folder) => writeConfig(folder, BASE), prints: /^eyJ/ },
  'docs/guides/console.md': { prepare: withConfigurationOf(API_PAGE), prints: /^pst_/ },
  'docs/guides/records.md': {
    prepare: withConfigurationOf('docs/guides/records.md'),
    prints: /pasted in a ticket/,
  },
  'docs/guides/service-tokens.md': {},
  'docs/guides/testing-policies.md': {
    prepare: (folder) =>
      cpSync(inProject('examples/shop'), folder.path('examples/shop'), { recursive: true }),
    prints: /^ALLOW$| 0 failed|: valid,/m,
  },
  'docs/guides/limits.md': {
    async prepare(folder) {
      const plan = { algorithm: 'calendar', per: 'month', requests: 9, by: { expr: 'params.tenant' } };
      const routes = [{ match: '/{tenant}', public: true, limits: 'plan' }];
      const counters = { url: (await startRedis()).url, timeout: '10s' };
      await (await compile({ counters, limits: { plan }, routes }, { folder })).decide('/acme');
    },
    needs: 'redis-server',
    prints: /1 of 9 used.*0 of 9 used/s,
  },
  [API_PAGE]: {
    prepare: (folder, apiAddress) =>
      startPostern({
        folder,
        config: { routes: BASE.routes, ...configurationOf(API_PAGE, apiAddress) },
        env: VARIABLES,
      }),
    prints: /"items":/,
  },
};

function commandsOf({ language, text }: Block): string[] {
  const lines = text.replace(/\\\n|(?<=\|)\n/g, ' ').split('\n');
  if (language === 'console') return lines.flatMap((line) => (line.startsWith('$ ') ? line.slice(2) : []));
  return lines.filter((line) => line.trim() !== '' && !line.startsWith('#'));
}

const needsMore = (block: Block): boolean =>
  commandsOf(block).every((command) => NEEDS_MORE[block.page]?.test(command));

/** A new key can take a moment to reach the server. */
const CURLRC = 'silent\nshow-error\nfail\nretry = 3\nretry-all-errors\nnoproxy = *\n';

const shellBlocks = BLOCKS.filter(({ language }) => ['sh', 'console'].includes(language));

test('every block says its language, so that none is overlooked', () => {
  const known = ['sh', 'console', 'yaml', 'json', 'js', 'text'];
  expect(BLOCKS.filter(({ language }) => !known.includes(language)).map(({ place }) => place)).toEqual([]);
});

test('the blocks that need a cluster, a container engine or npm are well formed', async () => {
  const script = shellBlocks.filter(needsMore).flatMap(commandsOf).join('\n');
  expect(script).toContain('kubectl apply');
  await outputOf('bash', ['-n'], { stdin: script });
});

describe.concurrent('as written', () => {
  // The tutorial's blocks build on each other, so they have their own test.
  const independent = shellBlocks.filter((block) => !needsMore(block) && block.page !== 'docs/tutorial.md');

  test.for(independent)('$place', async (block, { skip }) => {
    const { page, text } = block;
    const {
      prepare,
      prints,
      needs = [],
    } = PREPARATIONS[page] ?? assert.fail(`no folder is prepared for ${page}`);
    skip(lacks(...programsIn(text).concat(needs)));
    const [folder, healthPort, apiAddress] = [
      tempFolder(),
      await freePort(),
      `127.0.0.1:${await freePort()}`,
    ];
    await prepare?.(folder, apiAddress);
    const bin = pathWith(programsIn(text), { grpc: await freePort(), health: healthPort });
    bin.write('.curlrc', CURLRC);

    const setUp = `PATH='${bin.dir}'; set -Eo pipefail; trap 'echo "line $LINENO exits $?" >&2' ERR; `;
    const shell = new Child('bash', ['-c', setUp + text.replaceAll(API_ADDRESS, apiAddress)], {
      cwd: folder.dir,
      env: { ...VARIABLES, CURL_HOME: bin.dir },
    });
    if (text.endsWith('postern serve\n')) {
      const probe = () => send(`http://127.0.0.1:${healthPort}`, '/readyz');
      await shell.ready(async () => assert.equal((await probe()).status, 200));
      await shell.kill();
    } else {
      expect((await shell.finished).code, shell.output).toBe(0);
    }

    const announced = text.split('\n').flatMap((line, index) => {
      const code = /# exits (\d)/.exec(line)?.[1];
      return code ? `line ${index + 1} exits ${code}` : [];
    });
    expect(shell.stderr.match(/^line \d+ exits \d+$/gm) ?? [], shell.output).toEqual(announced);
    if (prints) expect(shell.stdout).toMatch(prints);
  });
});
