import { randomBytes } from 'node:crypto';
import { readdirSync, readFileSync } from 'node:fs';
import { beforeAll, describe, expect, test } from 'vitest';
import { parse } from 'yaml';
import { Masking } from '../../../src/common/masking.js';
import { DENIALS } from '../../../src/core/denial.js';
import { decisionLine } from '../../../src/observers/telemetry/decision-line.js';
import { compile } from '../../support/compile.js';
import { eventually } from '../../support/eventually.js';
import { send } from '../../support/http-client.js';
import { startIssuer } from '../../support/issuer.js';
import { freePort } from '../../support/ports.js';
import { startPostern } from '../../support/postern.js';
import { inProject, lacks } from '../../support/programs.js';
import { startRedis } from '../../support/redis.js';
import { startHttpServer } from '../../support/upstream.js';
import { render } from '../support/objects.js';
import { type Exposed, faultsIn, parseExposure } from './exposure.js';

interface Rule {
  alert: string;
  expr: string;
  annotations: object;
}

const read = (path: string): string => readFileSync(inProject(path), 'utf8');
const page = read('docs/guides/observability.md');
const dashboard = JSON.parse(read('k8s/monitoring/dashboard.json'));
const rules: Rule[] = parse(read('k8s/monitoring/rules.yaml')).groups[0].rules;
const source = readdirSync(inProject('src'), { recursive: true, encoding: 'utf8' })
  .filter((file) => file.endsWith('.ts'))
  .map((file) => read(`src/${file}`))
  .join('\n');

/** The rows of the first table under a heading; each cell is a list of what it has in backticks, or else its text. */
function table(heading: string): string[][][] {
  const [text] = /^\|.*?\n\n/ms.exec(page.slice(page.indexOf(`# ${heading}\n`))) as string[];
  const cell = (written: string): string[] =>
    written.match(/(?<=(?:^|, | )`)[^`]+(?=`)/g) ?? (written.trim() ? [written.trim()] : []);
  return text
    .trim()
    .split('\n')
    .slice(2)
    .map((row) => row.split('|').slice(1, -1).map(cell));
}

describe.skipIf(lacks('redis-server'))('against a postern with every feature on', () => {
  let exposed: Map<string, Exposed>;

  beforeAll(async () => {
    const [redis, issuer] = await Promise.all([startRedis(), startIssuer()]);
    const broken = await startHttpServer((_request, response) => response.writeHead(500).end());
    const api = `127.0.0.1:${await freePort()}`;
    const postern = await startPostern({
      files: { 'platform.yaml': { version: 1, permit: ['api', 'counters', 'records'] } },
      args: ['--baseline', 'platform.yaml'],
      config: {
        counters: { url: redis.url },
        records: {},
        authorizers: { pdp: { type: 'authzen', url: broken.url } },
        api: { listen: api, authenticate: 'users' },
        anomalies: { block: '1m', webhook: { url: broken.url } },
        authenticators: {
          users: issuer.authenticator,
          down: { type: 'jwt', issuer: broken.url, audience: 'shop' },
          web: {
            type: 'oidc',
            issuer: broken.url,
            clientId: 'shop',
            clientSecret: 'unused',
            redirectUrl: 'http://localhost/oauth2/callback',
            sessionKeys: randomBytes(32).toString('base64'),
          },
        },
        limits: { api: { requests: 9, per: '1m' } },
        routes: [
          {
            match: '/',
            authenticate: ['users', 'down', 'anonymous'],
            limits: 'api',
            require: [{ roles: 'a' }],
            mode: 'shadow',
          },
        ],
      },
    });
    expect((await postern.cli('check', '--server', postern.grpcAddress, '/')).code).toBe(0);
    await eventually(async () => expect(await postern.metric('postern_shadow_denials_total')).toBe(1));
    expect((await send(`http://${api}`, '/v1/blocks')).status).toBe(401);
    exposed = parseExposure(await postern.metrics());
    for (const code of [...Object.keys(DENIALS), 'answered'])
      exposed.get('postern_decisions_total')?.labels.get('code')?.add(code);
  });

  test('every metric in the source is exposed, and documented with its type and labels', () => {
    const declarations = source.matchAll(
      /\.(counter|gauge|histogram)\(\s*'(\w+)',\s*(['"]).*?\3(?:,\s*\[(.*?)\])?/gs,
    );
    const actual = [...declarations].map(([, type, name, , labels = '']) => [
      name,
      [type, ...(labels.match(/\w+/g) ?? [])],
    ]);
    expect(new Set(exposed.keys())).toEqual(new Set(actual.map(([name]) => name)));
    const documented = table('Metrics').flatMap(([series, [meaning]]) =>
      series.map((written) => {
        const [name, ...labels] = written.match(/\w+/g) as string[];
        const otherType = meaning.startsWith('A histogram') ? 'histogram' : 'gauge';
        return [name, [name.endsWith('_total') ? 'counter' : otherType, ...labels]];
      }),
    );
    expect(Object.fromEntries(documented)).toEqual(Object.fromEntries(actual));
  });

  test('the dashboard uses only metrics and labels that exist', () => {
    const panels = dashboard.panels.filter(({ type }: { type: string }) => type !== 'row');
    for (const { title, targets } of panels) {
      expect(targets.length, title).toBeGreaterThan(0);
      for (const { expr, legendFormat = '' } of targets)
        expect(faultsIn(expr, legendFormat, exposed), title).toEqual([]);
    }
    for (const { query } of dashboard.templating.list.slice(1)) {
      const [, series, label] = /^label_values\((.*), (\w+)\)$/.exec(query) as string[];
      expect(faultsIn(series, `{{${label}}}`, exposed)).toEqual([]);
    }
  });

  test.each(rules)('$alert uses only metrics and labels that exist', ({ expr, annotations }) => {
    expect(faultsIn(expr, JSON.stringify(annotations), exposed)).toEqual([]);
  });

  test.each([
    ['rate(postern_decision_total[5m])', '', 'no metric postern_decision_total'],
    ['postern_decisions_total{code=~"allowed|denied"}', '', 'no postern_decisions_total with code=denied'],
    ['sum by (status) (postern_decisions_total)', '', 'no label status'],
    ['sum by (code) (postern_decisions_total)', '{{ $labels.route }}', 'no label route'],
    ['rate(postern_blocks[5m])', '', 'postern_blocks is no counter'],
  ])('the check notices what is wrong in %s', (query, template, fault) => {
    expect(faultsIn(query, template, exposed)).toEqual([fault]);
  });
});

describe('the page on observability', () => {
  test("lists a decision's fields", async () => {
    const decision = await (await compile({ routes: [{ match: '/', public: true }] })).decide('/');
    const fields = Object.keys(decisionLine(decision, new Masking(), 0, undefined));
    expect(table('Decisions').flatMap(([names]) => names)).toEqual(fields);
  });

  test('quotes only messages that postern writes', () => {
    const messages = page.match(/(?<=^- `)[^`]+(?=`$)/gm) ?? [];
    expect(messages).not.toEqual([]);
    expect(messages.filter((text) => !source.includes(`'${text}'`) && !source.includes(`"${text}"`))).toEqual(
      [],
    );
  });

  test.each(table('Masking'))('shows how %s is masked', ([value], [masked]) => {
    expect(new Masking().text(value)).toBe(masked);
  });
});

test.skipIf(lacks('kubectl'))('the kustomization holds the dashboard', async () => {
  const [configMap] = await render('k8s/monitoring');
  expect(configMap.metadata).toEqual({ name: 'postern-dashboard', labels: { grafana_dashboard: '1' } });
  expect(JSON.parse(configMap.data['postern.json'])).toEqual(dashboard);
});
