import type { Manifest } from './objects.js';

// The release of the Istio models that runs on Node 20 has these kinds only under their earlier version.
const EARLIER_VERSIONS: Record<string, string> = {
  'networking.istio.io/v1': 'networking.istio.io/v1beta1',
  'security.istio.io/v1': 'security.istio.io/v1beta1',
  'telemetry.istio.io/v1': 'telemetry.istio.io/v1alpha1',
};

/** The schemas let a misspelt field pass, but their validators never read one, and that can be seen. */
function watched(value: unknown, path: string, checks: (() => string[])[]): unknown {
  if (typeof value !== 'object' || value === null) return value;
  if (Array.isArray(value)) return value.map((item, index) => watched(item, `${path}[${index}]`, checks));
  const fields = Object.entries(value).map(([key, item]) => [key, watched(item, `${path}.${key}`, checks)]);
  const read = new Set<string | symbol>();
  // Nothing at all is read of a free-form map, such as an EnvoyFilter's patch.
  checks.push(() =>
    (read.size === 0 ? [] : Object.keys(value).filter((key) => !read.has(key))).map(
      (key) => `${path}.${key}`,
    ),
  );
  return new Proxy(Object.fromEntries(fields), {
    get(target, key) {
      read.add(key);
      return target[key];
    },
  });
}

/** Throws if the object breaks its Kubernetes or Istio schema, or has a field that the schema lacks. */
export async function validate(object: Manifest): Promise<void> {
  const apiVersion = EARLIER_VERSIONS[object.apiVersion] ?? object.apiVersion;
  const models = apiVersion.includes('istio.io') ? '@kubernetes-models/istio' : 'kubernetes-models';
  const Model = (await import(`${models}/${apiVersion}/${object.kind}`))[object.kind];
  const checks: (() => string[])[] = [];
  const instance = watched({ ...object, apiVersion }, object.kind, checks);
  Object.setPrototypeOf(instance, Model.prototype).validate();
  const unknown = checks.flatMap((check) => check());
  if (unknown.length > 0) throw new Error(`unknown fields: ${unknown.join(', ')}`);
}
