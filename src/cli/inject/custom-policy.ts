import { isDeepStrictEqual } from 'node:util';
import { bodyProviderOf, PROVIDER } from './names.js';
import type { Fields, Resource } from './resource.js';
import { ensureIn, namespaceWide, naming, type Scope } from './scope.js';

export const POLICY = 'AuthorizationPolicy';
export const RULES = ['spec', 'rules'];
const PROVIDER_NAME = ['spec', 'provider', 'name'];

interface Wanted {
  /** By default the one from an earlier run, or else `fallback`. */
  readonly provider: string | undefined;
  readonly fallback: string;
  /** Whether the provider is the one that sends bodies; by default as in an earlier run. */
  readonly body: boolean | undefined;
  readonly rules: readonly Fields[];
  readonly replacesRules: boolean;
  /** Policies that reach the scope's proxies without naming them. */
  readonly others?: readonly Resource[];
}

export interface CustomPolicy {
  readonly resource: Resource;
  /** Its name without the ending of a provider that sends bodies. */
  readonly provider: string;
  readonly sendsBodies: boolean;
}

/** Has the scope's proxies ask postern. Rules that the user has tuned stay. */
export function addCustomPolicy(scope: Scope, wanted: Wanted): CustomPolicy {
  const { rules, fallback, others = [] } = wanted;
  const resource = ensureIn(scope, POLICY, { action: 'CUSTOM', provider: { name: fallback }, rules });
  const earlier = String(resource.get(PROVIDER_NAME));
  if (!earlier.includes(PROVIDER) && wanted.provider === undefined)
    throw resource.error(`postern needs this name, but this policy asks the provider ${earlier}`);
  const earlierBase = earlier.replace(/-body$/, '');
  const provider = wanted.provider ?? earlierBase;
  const sendsBodies = wanted.body ?? earlier !== earlierBase;
  resource.set(PROVIDER_NAME, sendsBodies ? bodyProviderOf(provider) : provider);

  // A policy without rules matches no request.
  if (wanted.replacesRules || resource.list(RULES).length === 0) resource.set(RULES, rules);
  const shapeOf = (value: unknown): unknown =>
    JSON.parse(JSON.stringify(value, (key, inner) => (key === 'notPorts' ? [] : inner)));
  if (!isDeepStrictEqual(shapeOf(resource.list(RULES)), shapeOf(rules)))
    scope.bundle.notes.add(
      `${resource.title} has rules of your own. postern is not asked about what they leave out.`,
    );

  const rival = [...naming(scope, POLICY), ...namespaceWide(scope, POLICY), ...others].find(
    (other) =>
      other.get(['spec', 'action']) === 'CUSTOM' && other.get(PROVIDER_NAME) !== resource.get(PROVIDER_NAME),
  );
  if (!rival) return { resource, provider, sendsBodies };
  throw rival.error(
    `it already sends the requests of ${scope.title} to the provider ${rival.get(PROVIDER_NAME)}, and with two providers Istio denies everything`,
  );
}

/** The ports that a policy's first rule leaves out. */
export function portsLeftOutBy(policy: Resource): number[] {
  return [policy.get([...RULES, 0, 'to', 0, 'operation', 'notPorts']) ?? []].flat().map(Number);
}
