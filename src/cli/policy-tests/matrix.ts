// Crosses identities with every route. A cell that `allow` does not list must be denied.
import { suggestion } from '../../common/suggest.js';
import { quoted } from '../../common/values.js';
import type { Compiled } from '../../compile/compile.js';
import type { Setting } from '../../config/setting.js';
import type { Decision } from '../../core/decision.js';
import { DENIALS } from '../../core/denial.js';
import { mcpEntryName } from '../../core/mcp.js';
import type { RouteEntry } from '../../stages/routing/router.js';
import { outcomeText } from '../simulation/outcome.js';
import { ANONYMOUS, type Caller, type Callers } from './callers.js';
import { mismatches } from './expectation.js';
import { sampleCall } from './mcp-calls.js';
import { checkParamNames, withParams } from './params.js';
import { routeNameFor, type Sample, samplesFor } from './sample-requests.js';
import { merged, readTarget, type Scenario, scenarioOf, type Target } from './scenario.js';
import { matrixRequestSchema, matrixSchema, type RequestOptions } from './schema.js';
import type { TestCase } from './test-case.js';

export interface FileParts {
  readonly configuration: Compiled;
  readonly callers: Callers;
  readonly defaults: RequestOptions;
  /** Says that the tests prove less than they seem to. */
  readonly warn: (warning: string) => void;
}

/** A route, or one key of its MCP tools, prompts or resources. */
interface RouteOrCall {
  readonly name: string;
  readonly entry: RouteEntry;
  readonly call?: RequestOptions['mcp'];
}

interface Row extends RouteOrCall {
  readonly allowed: ReadonlySet<Caller>;
  /** From `matrix.requests`. */
  readonly target: Target | undefined;
  readonly requestOptions: RequestOptions;
}

function routeAndCalls(entry: RouteEntry): RouteOrCall[] {
  const { name, mcp } = entry.route;
  const posted = { ...entry, template: { ...entry.template, methods: ['POST'] } };
  const takesCalls = entry.template.methods?.includes('POST') ?? true;
  const calls = ((takesCalls && mcp?.entries) || []).map((each) => ({
    name: each.route.name,
    entry: posted,
    call: sampleCall(each),
  }));
  return [{ name, entry }, ...calls];
}

function checkCell(row: Row, isListed: boolean, decision: Decision): string[] {
  const { code, route, mcp } = decision;
  // A caller who is refused before the body is read reaches no key.
  const [reached, wanted] =
    row.call && route && mcp ? [mcpEntryName(route, mcp), row.name] : [route, row.entry.route.name];
  const remedy = 'give the route a request in matrix.requests';
  if (reached !== wanted)
    return [`the request reaches ${reached ? quoted(reached) : 'no route'} instead; ${remedy}`];
  // A refusal of the request itself would pass for every caller, whatever the policies say.
  if (code !== undefined && code !== 'forbidden' && DENIALS[code].status !== 401)
    return [
      `the request is refused with ${outcomeText(decision)}, whoever makes it: ${decision.reason}; ${remedy}`,
    ];
  return mismatches({ allowed: isListed }, decision);
}

function cellsOf(
  row: Row,
  columns: readonly Caller[],
  { configuration, defaults, warn }: FileParts,
): TestCase[] {
  const { name, entry, call } = row;
  const path = ['matrix', 'allow', name];
  // What a browser sends from the site's own pages, which no guard refuses.
  const harmless = { 'sec-fetch-site': 'same-origin' };
  const scenario = (sample: Sample, caller: Caller): Scenario => {
    const given = merged(defaults, caller.requestOptions, { headers: sample.headers }, row.requestOptions);
    const mcp = entry.route.mcp && sample.method === 'POST' ? { ...call, ...given.mcp } : undefined;
    const headers = given.body === undefined && !mcp ? { ...harmless, 'content-length': '0' } : harmless;
    return scenarioOf(sample, caller, { ...merged({ headers }, given), mcp });
  };
  const reaches = (sample: Sample): boolean =>
    routeNameFor(configuration, scenario(sample, ANONYMOUS)) === entry.route.name;
  const samples = row.target
    ? [{ ...row.target, headers: {} }]
    : samplesFor(row.entry, defaults.headers?.host ?? 'localhost', reaches);
  if (samples.length === 0) {
    warn(`matrix: ${name} is left out for every identity, because no request reaches it`);
    const problem =
      'no request was found that reaches this route; give it one in matrix.requests, or remove it';
    return [{ name: `matrix: ${name}`, path, problem }];
  }
  const leftOut = row.entry.template.methods?.filter(
    (method) => !samples.some((each) => each.method === method),
  );
  if (leftOut?.length) {
    const cause = row.target
      ? 'matrix.requests gives one request; give `params` in its place to try every method'
      : 'other routes take the requests that were tried';
    warn(`matrix: ${name} is not tested with ${leftOut.join(', ')}, because ${cause}`);
  }
  return samples.flatMap((sample) =>
    columns.map((caller) => ({
      name: `matrix: ${name}${samples.length > 1 ? ` (${sample.method})` : ''} as ${caller.name}`,
      path,
      request: `${sample.method} ${sample.url}`,
      scenario: scenario(sample, caller),
      check: (decision: Decision) => checkCell(row, row.allowed.has(caller), decision),
    })),
  );
}

function readRow(matrix: Setting, row: RouteOrCall, columns: readonly Caller[], callers: Callers): Row {
  const { entry } = row;
  const listed = matrix.at('allow').at(row.name);
  const allowed = listed.items().flatMap((reference) => {
    if (reference.value === 'everyone') return columns;
    const caller = callers.named(reference);
    if (caller && !columns.includes(caller)) reference.mistake('is not in matrix.identities');
    return caller ?? [];
  });
  const given = matrix.at('requests').at(row.name);
  const isShort = typeof given.value === 'string';
  const {
    request: _,
    params,
    ...requestOptions
  } = (given.present && !isShort && given.parse(matrixRequestSchema)) || {};
  const request = isShort ? given : given.at('request');
  const target = request.present ? readTarget(request, row.call ? 'POST' : 'GET') : undefined;
  if (params && target) given.at('params').keyMistake('does not go with `request`, which has its own path');
  if (params) checkParamNames(given.at('params'), [entry]);
  return {
    ...row,
    entry: target ? entry : withParams(entry, given.at('params'), matrix.at('params')),
    allowed: new Set(allowed),
    target,
    requestOptions,
  };
}

export function readMatrix(matrix: Setting, parts: FileParts): TestCase[] {
  if (!matrix.present || !matrix.parse(matrixSchema)) return [];
  const { configuration, callers } = parts;
  const rows = configuration.routes.flatMap(routeAndCalls);
  const names = new Set(rows.map(({ name }) => name));
  for (const [name, setting] of [...matrix.at('allow').entries(), ...matrix.at('requests').entries()]) {
    if (!names.has(name)) setting.keyMistake(`no route has this name${suggestion(name, names)}`);
  }
  checkParamNames(matrix.at('params'), configuration.routes);
  const chosen = matrix.at('identities');
  if (chosen.present && chosen.items().length === 0) chosen.mistake('must not be empty');
  const columns = chosen.present ? chosen.items().flatMap((each) => callers.named(each) ?? []) : callers.all;
  return rows.flatMap((row) => cellsOf(readRow(matrix, row, columns, callers), columns, parts));
}
