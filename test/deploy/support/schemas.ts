import { isAbsolute } from 'node:path';
import { lacks, programPath } from '../../support/programs.js';
import type { Manifest } from './objects.js';

export const lacksSchemas = lacks('istio-schemas', 'gateway-schemas');

/** The package with the schemas of an API group. */
function modelsFor(apiVersion: string): string {
  if (apiVersion.includes('istio.io')) return `${programPath('istio-schemas')}/istio`;
  if (apiVersion.includes('envoyproxy.io')) return `${programPath('gateway-schemas')}/envoy-gateway`;
  return apiVersion.startsWith('gateway.')
    ? `${programPath('gateway-schemas')}/gateway-api`
    : 'kubernetes-models';
}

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

/** Throws if the object breaks its schema, or has a field that the schema lacks. */
export async function validate(object: Manifest): Promise<void> {
  const { apiVersion, kind } = object;
  const models = modelsFor(apiVersion);
  const Model = (await import(`${models}/${apiVersion}/${kind}${isAbsolute(models) ? '.js' : ''}`))[kind];
  const checks: (() => string[])[] = [];
  const instance = watched(object, kind, checks);
  Object.setPrototypeOf(instance, Model.prototype).validate();
  const unknown = checks.flatMap((check) => check());
  if (unknown.length > 0) throw new Error(`unknown fields: ${unknown.join(', ')}`);
}
