import type { Masking } from '../../common/masking.js';
import {
  type CredentialPlace,
  carrierOf,
  credentialPlaces,
  placeName,
} from '../../core/credential-places.js';
import type { Decision } from '../../core/decision.js';
import type { CredentialLocation, CredentialSource, Identity } from '../../core/identity.js';
import type { Route } from '../../core/snapshot.js';
import type { LogSettings } from './log-settings.js';
import { exactArguments } from './mcp-fields.js';
import { type DescribedCaller, describeCaller } from './replay-caller.js';
import { loggableNames, loggedFields, USUAL_HEADERS } from './replay-fields.js';
import { type OmittedInputs, REPLAY_VERSION, type ReplayInputs } from './replay-format.js';
import { describeAnswers, describeResource } from './replay-lookups.js';
import { Copier } from './replay-values.js';

/** With the rest of its line, this stays near the 16 KiB at which container runtimes split lines. */
const MAX_INPUTS_LENGTH = 12 * 1024;

/** They decide between a 401 and a redirect to a login. */
const NAVIGATION_HEADERS = ['sec-fetch-mode', 'accept', 'x-requested-with'];

type Place = 'headers' | 'query';
type Line = Readonly<Record<string, unknown>>;

interface Authenticator {
  readonly type: string;
  readonly locations: readonly CredentialLocation[];
}

/** The parts of a configuration that say what its decisions depend on. */
export interface ReplaySource {
  readonly logSettings: LogSettings;
  readonly masking: Masking;
  readonly authenticators: { readonly all: ReadonlyMap<string, Authenticator> };
  readonly policies: {
    readonly reads: Readonly<Record<Place, ReadonlySet<string> | 'any'>> & {
      readonly paths: readonly (readonly string[])[];
    };
  };
  readonly routes: readonly {
    readonly route: Route;
    readonly conditions: readonly { readonly in: 'header' | 'query'; readonly name: string }[];
  }[];
}

function loggableIn(place: Place, source: ReplaySource): ReadonlySet<string> {
  const { logSettings, masking, authenticators, policies, routes } = source;
  if (masking.hidesField(place)) return new Set();
  const read = policies.reads[place];
  const conditions = routes.flatMap((entry) => entry.conditions);
  const hasLogin = [...authenticators.all.values()].some(({ type }) => type === 'oidc');
  const wanted = [
    ...(place === 'headers' && hasLogin ? NAVIGATION_HEADERS : []),
    ...(place === 'headers' ? USUAL_HEADERS : []),
    ...(read === 'any' ? [] : read),
    ...conditions.filter((each) => (each.in === 'query') === (place === 'query')).map(({ name }) => name),
    ...(typeof logSettings.replay === 'object' ? (logSettings.replay[place] ?? []) : []),
  ];
  const locations = [...authenticators.all.values()].flatMap((each) => each.locations);
  const carriers = locations.map(({ source }) => carrierOf(source)).filter((carrier) => carrier.in === place);
  const hidden = masking.hidesAddress ? ['x-forwarded-for'] : [];
  return loggableNames(wanted, [...carriers.map(({ name }) => name), ...hidden]);
}

function resourceFieldsOf({ logSettings: { replay }, policies }: ReplaySource): string[] {
  const read = policies.reads.paths.flatMap(([variable, field]) => (variable === 'resource' && field) || []);
  return [...new Set([...read, ...((typeof replay === 'object' && replay.resource) || [])])];
}

/** Describes the decisions of one configuration. */
class Recorder {
  readonly #source: ReplaySource;
  readonly #loggable: Readonly<Record<Place, ReadonlySet<string>>>;
  readonly #resourceFields: readonly string[];
  readonly #routes: ReadonlyMap<string | undefined, Route>;
  readonly #places = new Map<readonly string[], CredentialPlace<Authenticator>[]>();
  readonly #callers = new WeakMap<Identity, DescribedCaller>();

  constructor(source: ReplaySource) {
    this.#source = source;
    this.#loggable = { headers: loggableIn('headers', source), query: loggableIn('query', source) };
    this.#resourceFields = resourceFieldsOf(source);
    this.#routes = new Map(source.routes.map(({ route }) => [route.name, route]));
  }

  describe(decision: Decision, line: Line): ReplayInputs | OmittedInputs['omitted'] {
    const { masking } = this.#source;
    const { request, identity, credential } = decision;
    if ('fault' in request && request.fault !== undefined) return 'malformed';
    const isExact =
      line.path === decision.path && line.host === decision.host && line.method === request.method;
    if (!isExact || masking.text(request.host) !== request.host) return 'masked';

    const parameters = new URLSearchParams(request.path.slice(decision.path.length));
    const headers = loggedFields(request.headers, this.#loggable.headers, masking);
    if (typeof headers === 'string') return headers;
    const query = loggedFields(parameters, this.#loggable.query, masking);
    if (typeof query === 'string') return query;

    const carried = (source: CredentialSource): string | undefined => {
      const carrier = carrierOf(source);
      return carrier.in === 'query'
        ? parameters.getAll(carrier.name).find(Boolean)
        : request.headers.get(carrier.name);
    };
    const described = identity && credential && this.#caller(identity, carried(credential.source) ?? '');
    const copier =
      decision.resourceSource &&
      new Copier(masking, identity?.subject, (credential && carried(credential.source)) ?? '');
    const resource = copier && describeResource(decision, this.#resourceFields, copier);
    const withheld = [
      ...(copier?.withheld ?? []),
      ...(described?.withheld ?? []),
      ...(line.subject === identity?.subject ? [] : [['identity', 'subject']]),
      ...(line.peer === request.peer ? [] : [['request', 'peer']]),
    ];
    const inputs: ReplayInputs = {
      v: REPLAY_VERSION,
      at: decision.time,
      scheme: request.scheme.toLowerCase() === 'https' ? 'https' : 'http',
      address: masking.hidesAddress ? undefined : request.address,
      authority: request.host === decision.host ? undefined : request.host,
      headers,
      query: query.length > 0 ? query : undefined,
      refererOrigin: this.#refererOrigin(request.headers.get('referer')),
      bodyBytes: request.body?.length,
      mcpArguments: decision.mcp && exactArguments(decision.mcp, masking),
      ...this.#search(decision, carried),
      caller: described?.caller,
      resource,
      withheld: withheld.length > 0 ? withheld : undefined,
    };
    const whole = { ...inputs, answers: describeAnswers(decision, inputs) };
    return JSON.stringify(whole).length > MAX_INPUTS_LENGTH ? 'size' : whole;
  }

  /** Where the route looked for a credential, if it came to that. */
  #search(
    { route, identity, credential, code, shadow }: Decision,
    carried: (source: CredentialSource) => string | undefined,
  ): Pick<ReplayInputs, 'authenticators' | 'empty' | 'credential'> {
    const names = this.#routes.get(route)?.authentication?.names;
    const denial = code ?? shadow?.code;
    if (!names || !(identity || credential || denial === 'missing_credentials')) return {};
    const places = this.#places.get(names) ?? credentialPlaces(names, this.#source.authenticators.all);
    this.#places.set(names, places);
    const found = credential && placeName(credential.source);
    const passed = found
      ? places.slice(
          0,
          places.findIndex(({ name }) => name === found),
        )
      : places;
    const empty = passed.filter(({ source }) => carried(source)).map(({ name }) => name);
    return { authenticators: names, empty: empty.length > 0 ? empty : undefined, credential: found };
  }

  #caller(identity: Identity, carrier: string): DescribedCaller {
    const known = this.#callers.get(identity);
    if (known) return known;
    const { authenticators, masking } = this.#source;
    const type = authenticators.all.get(identity.authenticator)?.type ?? '';
    const described = describeCaller(identity, type, carrier, masking);
    this.#callers.set(identity, described);
    return described;
  }

  #refererOrigin(referer: string | undefined): string | undefined {
    if (!referer) return undefined;
    const origin = URL.canParse(referer) ? new URL(referer).origin : '';
    return this.#source.masking.field('referer', origin) === origin ? origin : undefined;
  }
}

const recorders = new WeakMap<ReplaySource, Recorder>();

/** What `postern replay` needs beside the decision's `line`. It holds no credential and nothing that is masked. */
export function replayInputs(
  source: ReplaySource,
  decision: Decision,
  line: Line,
): ReplayInputs | OmittedInputs {
  const recorder = recorders.get(source) ?? new Recorder(source);
  recorders.set(source, recorder);
  const inputs = recorder.describe(decision, line);
  return typeof inputs === 'string' ? { v: REPLAY_VERSION, omitted: inputs } : inputs;
}
