import { hash } from 'node:crypto';
import * as z from 'zod';
import { andThen, type MaybePromise } from '../../common/maybe-promise.js';
import type { Build } from '../../config/build.js';
import { clientTlsShape, compileClientTls } from '../../config/client-tls.js';
import { warnOfPlainHttp } from '../../config/outside-url.js';
import type { RouteSettings } from '../../config/route-settings.js';
import { duration, headerName, headerValue, orFalse, text } from '../../config/schemas.js';
import type { Context, ResourceSource } from '../../core/context.js';
import type { Denial } from '../../core/denial.js';
import type { Stage } from '../../core/snapshot.js';
import { type Lookup, ResourceFetcher, type Source } from './fetcher.js';
import { fillTemplate, paramsIn, templateFaults } from './url-template.js';

const optionsSchema = z.strictObject({
  url: text
    .optional()
    .describe(
      "The URL from which postern gets the resource as JSON, which a route must have. `{id}` becomes the route's parameter, escaped, and `{**rest}` keeps its slashes.",
    ),
  headers: z
    .record(headerName, orFalse(headerValue))
    .optional()
    .describe("Headers to send with the call. postern sends none of the caller's headers."),
  cache: orFalse(duration())
    .optional()
    .describe(
      'How long postern reuses a response, for all callers, and so how long a change of owner can take to apply. The default is no cache.',
    ),
  timeout: duration({ min: 1, max: 60_000 })
    .prefault('500ms')
    .describe("The maximum time for the call, up to 60s. Keep it below Envoy's ext_authz timeout."),
  ...clientTlsShape,
});

export const resourceSchema = orFalse(optionsSchema).describe(
  'Fetches the object that policies read as `resource`.',
);

const UNNAMED: Denial = {
  code: 'forbidden',
  reason: 'a parameter of resource.url is absent, empty, ambiguous or a dot segment',
};

function denialOf(lookup: Lookup, origin: string): Denial | undefined {
  if (lookup.kind === 'found') return undefined;
  // The caller cannot tell this from another owner's resource.
  if (lookup.kind === 'missing') return { code: 'forbidden', reason: `${origin} has no such resource` };
  return { code: 'unavailable', reason: `cannot fetch the resource from ${origin}: ${lookup.cause}` };
}

function explained(context: Context, denial: Denial | undefined): Denial | undefined {
  const text = denial?.reason ?? 'the resource was found';
  context.explain?.({ stage: 'resource', outcome: denial ? 'fail' : 'pass', text });
  return denial;
}

type LookUp = (source: ResourceSource, context: Context) => MaybePromise<Lookup>;

const templates = new WeakMap<Stage, string>();

function resourceStage(template: string, origin: string, lookUp: LookUp): Stage {
  const names = paramsIn(template);
  const stage: Stage = (context) => {
    const url = fillTemplate(template, context.params);
    if (url === undefined) return explained(context, UNNAMED);
    const source = { url, params: names.map((name) => context.params[name] ?? '') };
    return andThen(lookUp(source, context), (lookup) => {
      if (lookup.kind !== 'failed') context.resourceSource = source;
      if (lookup.kind === 'found') context.resource = lookup.attributes;
      return explained(context, denialOf(lookup, origin));
    });
  };
  templates.set(stage, template);
  return stage;
}

// Made here so that the closure holds none of the settings.
function fetching(source: Source, fetcher: ResourceFetcher): LookUp {
  return ({ url }, { span }) => fetcher.lookUp(source, url, span);
}

/** A route's resource stage, taking its resources from `lookUp` rather than from the network. */
export function resourceStageFrom(stage: Stage, lookUp: LookUp): Stage {
  const template = templates.get(stage);
  if (template === undefined) throw new Error('this is no resource stage');
  return resourceStage(template, 'the upstream', lookUp);
}

/** Compiled for each route that has a `resource`. `params` are the names in its path. */
export function compileResource(
  route: RouteSettings,
  params: readonly string[],
  build: Build,
): Stage | undefined {
  const setting = route.merged('resource');
  const options = setting.present && setting.parse(resourceSchema);
  if (!options || !route.isRoute) return undefined;
  const { url, cache, timeout } = options;
  if (!setting.has('url')) return setting.at('url').mistake('is required');
  if (url === undefined) return undefined;
  const faults = templateFaults(url, params);
  for (const fault of faults) setting.at('url').mistake(fault);
  if (faults.length > 0) return undefined;

  const { origin } = new URL(url);
  warnOfPlainHttp(setting.at('url'), origin);
  const own = Object.entries(options.headers ?? {}).filter(
    (entry): entry is [string, string] => entry[1] !== false,
  );
  const headers = Object.fromEntries([['accept', 'application/json'], ...own]);
  const tls = compileClientTls(setting, build);
  const how = { origin, headers, tls, timeoutMs: timeout, cacheMs: cache || 0 };
  const source = { ...how, id: hash('sha256', JSON.stringify(how), 'base64') };
  const fetcher = build.keep(['resource fetcher'], () => new ResourceFetcher(build.clock, build.metrics));
  return resourceStage(url, origin, fetching(source, fetcher));
}
