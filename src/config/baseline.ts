// What a service's files may say beside a baseline. What its routes may say is in compile/baseline-routes.ts.
import * as z from 'zod';
import { isMap } from '../common/values.js';
import { oneOrMany } from './schemas.js';
import type { Setting } from './setting.js';

interface Reserved {
  /** How a service could weaken the baseline with it. */
  readonly risk: string;
  /** Whether this baseline depends on it. By default every one does. */
  readonly matters?: (baseline: Setting) => boolean;
}

function readsKeysFromRecords(baseline: Setting): boolean {
  const definitions = baseline.at('authenticators').entries();
  return definitions.some(([, each]) => each.at('type').value === 'apiKey' && !each.has('file'));
}

function usesCounters(baseline: Setting): boolean {
  const definitions = baseline.at('authenticators').entries();
  return (
    baseline.has('limits') ||
    baseline.has('anomalies') ||
    definitions.some(([, each]) => each.at('type').value === 'oidc' || each.at('binding').value === 'dpop')
  );
}

/** Sections that a service may not write even where the baseline has none, unless the baseline permits them. */
const RESERVED: Readonly<Record<string, Reserved>> = {
  enforce: { risk: "would turn the baseline's denials off" },
  plugins: { risk: 'run inside postern, where they could change any rule' },
  trustedProxies: { risk: "decides which client address the baseline's rules see" },
  peerFrom: { risk: "decides which peer the baseline's rules see" },
  paths: { risk: 'decides which requests a public route takes' },
  api: { risk: 'can create keys, and lift revocations, blocks and limits' },
  counters: { risk: "would store the baseline's counts, blocks and logins", matters: usesCounters },
  records: {
    risk: "would store the keys that the baseline's authenticator accepts",
    matters: readsKeysFromRecords,
  },
};

export const permitSchema = oneOrMany(z.enum([...Object.keys(RESERVED), 'authenticators']))
  .optional()
  .describe(
    "Only in a baseline: the settings that a service may write, although they can weaken the baseline's rules.",
  );

/** The keys that only a baseline may have. */
export const BASELINE_KEYS = ['always', 'permit'];

/** Their variables reach stores and listeners, and decide no request. */
const DEPLOYMENT_SECTIONS = [
  'server',
  'counters',
  'records',
  'signing',
  'encryption',
  'log',
  'audit',
  'anomalies',
];
/** With another value, postern's own calls fail, and that refuses. */
const OWN_CREDENTIAL = /^(?:clientSecret|authorization)$/i;
const VARIABLE = /(?<!\$)\$\{(?!file:)/;

export function permits(root: Setting, key: string): boolean {
  return [root.at('permit').value].flat().includes(key);
}

/** Each value inside `setting`, at any depth, with the key that it stands under. */
function* valuesIn(setting: Setting, key = ''): Generator<[string, Setting]> {
  const { value } = setting;
  if (Array.isArray(value)) for (const item of setting.eachItem()) yield* valuesIn(item, key);
  else if (isMap(value)) for (const [inner, each] of setting.entries()) yield* valuesIn(each, inner);
  else yield [key, setting];
}

/** Call it before the variables are filled in. */
export function warnOfVariables(baseline: Setting): void {
  for (const [section, setting] of baseline.entries()) {
    for (const [key, each] of DEPLOYMENT_SECTIONS.includes(section) ? [] : valuesIn(setting, section)) {
      if (!OWN_CREDENTIAL.test(key) && typeof each.value === 'string' && VARIABLE.test(each.value))
        each.warn(
          "comes from a variable, so whoever sets the pod's environment can change the baseline; write it out, or read it from a file",
        );
    }
  }
}

/** Reports what a baseline cannot hold, and says whether it is free of that. */
export function checkBaseline(baseline: Setting): boolean {
  const defaults = baseline.at('defaults');
  const ofServices = ['name', 'routes'].filter((key) => baseline.has(key));
  const clearable = ['require', 'limits'].filter((key) => defaults.has(key));
  const hasVersion = String(baseline.at('version').value) === '1';
  for (const key of ofServices)
    baseline.at(key).keyMistake("belongs in a service's file, not in the baseline");
  for (const key of clearable) defaults.at(key).keyMistake(`belongs under \`always\` in a baseline`);
  if (!hasVersion) baseline.at('version').mistake('must be 1, the only version so far');
  return hasVersion && ofServices.length + clearable.length === 0;
}

function* conflicts(
  baseline: Setting,
  service: Setting,
  catalogs: readonly string[],
): Generator<[Setting, string]> {
  for (const [key, own] of service.entries()) {
    if (key === 'version' || key === '$schema') continue;
    const reserved = Object.hasOwn(RESERVED, key) ? RESERVED[key] : undefined;
    const addsToIt = (key === 'defaults' || catalogs.includes(key)) && isMap(own.value);
    if (BASELINE_KEYS.includes(key)) yield [own, 'belongs in the baseline'];
    else if (key === 'enforce' && String(own.value) === 'true' && String(baseline.at(key).value) !== 'false')
      continue;
    else if (baseline.has(key) && !addsToIt)
      yield [own, 'is set by the baseline, and a service cannot replace it'];
    else if (reserved && (reserved.matters?.(baseline) ?? true) && !permits(baseline, key))
      yield [own, `${reserved.risk}, so it belongs in the baseline, unless that has \`permit: ${key}\``];
    for (const [name, definition] of addsToIt ? own.entries() : []) {
      if (baseline.at(key).has(name))
        yield [definition, 'is defined by the baseline, and a service cannot define it again'];
    }
  }
  // Catalog does the same for the names in other sections.
  const defines = (root: Setting, name: unknown): boolean => root.at('authenticators').has(String(name));
  for (const [key, reference] of valuesIn(baseline)) {
    if (key !== 'authenticate' && key !== 'authenticators') continue;
    if (defines(service, reference.value) && !defines(baseline, reference.value))
      yield [reference, "names a service's authenticator, but a baseline may use only its own"];
  }
}

/** Undefined after a conflict, so that nothing of the service's is compiled: compiling runs a plugin's code. */
export function joinBaseline(
  baseline: Setting,
  service: Setting,
  catalogs: readonly string[],
): Setting | undefined {
  const found = [...conflicts(baseline, service, catalogs)];
  for (const [setting, message] of found) setting.keyMistake(message);
  return found.length === 0 ? baseline.overlaidWith(service) : undefined;
}
