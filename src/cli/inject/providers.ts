// Adds postern's providers to a running mesh's own configuration, and changes nothing else in it.
import { isDeepStrictEqual } from 'node:util';
import { UsageError } from '../../common/errors.js';
import { isMap, valueAt } from '../../common/values.js';
import type { Bundle } from './bundle.js';
import { ensureLoopbackHost } from './loopback.js';
import { Manifest } from './manifest.js';
import {
  bodyProviderOf,
  GRPC_PORT,
  LOOPBACK_HOST,
  logProviderOf,
  PROVIDER,
  SHARED_PROVIDER,
} from './names.js';
import type { Fields, Resource } from './resource.js';

const PROVIDERS = ['extensionProviders'];

/** With the default cap, the bodies in flight take 16 MiB at most. A longer body is cut, and postern is told so. */
const BODY = { maxRequestBytes: 64 * 1024, allowPartialMessage: true, packAsBytes: true };

function providersFor(name: string, service: string): Fields[] {
  const address = { service, port: GRPC_PORT };
  // Istio's defaults are a ten-minute timeout, and a 403 that looks like a refusal.
  const authorizer = { ...address, timeout: '0.5s', failOpen: false, statusOnError: '503' };
  return [
    { name, envoyExtAuthzGrpc: authorizer },
    { name: bodyProviderOf(name), envoyExtAuthzGrpc: { ...authorizer, includeRequestBodyInCheck: BODY } },
    { name: logProviderOf(name), envoyHttpAls: { ...address, logName: PROVIDER } },
  ];
}

const authorizerSetting = (provider: Fields, key: string): unknown =>
  valueAt(provider, ['envoyExtAuthzGrpc', key]);

function meshConfigOf(configMap: Resource): Manifest {
  const text = String(configMap.get(['data', 'mesh']));
  const origin = { file: `${configMap.title}, key mesh`, line: 1 };
  const mesh = new Manifest(text, origin);
  if (mesh.value === null) return new Manifest(`${text}\nextensionProviders: []\n`.trimStart(), origin);
  if (isMap(mesh.value) && Array.isArray(mesh.get(PROVIDERS) ?? [])) return mesh;
  throw configMap.error('data.mesh must be a map, with a list as its extensionProviders');
}

/** `sharedService` is the host of a shared Deployment, which gets providers of its own. */
export function registerProviders(
  bundle: Bundle,
  sharedService?: string,
  sharedName = SHARED_PROVIDER,
): void {
  const configMaps = bundle.resources.filter(
    (resource) => resource.kind === 'ConfigMap' && typeof resource.get(['data', 'mesh']) === 'string',
  );
  if (configMaps.length === 0) {
    throw new UsageError(
      `${bundle.file} has no ConfigMap with a key named mesh; pass the output of \`kubectl -n istio-system get configmap istio -o yaml\``,
    );
  }
  for (const configMap of configMaps) {
    if (!configMap.namespace)
      throw configMap.error('it has no metadata.namespace, which the providers must name');
    const mesh = meshConfigOf(configMap);
    const present = ((mesh.get(PROVIDERS) ?? []) as unknown[]).filter(isMap);
    const wanted = [
      ...providersFor(PROVIDER, `${configMap.namespace}/${LOOPBACK_HOST}`),
      ...(sharedService ? providersFor(sharedName, sharedService) : []),
    ];
    const sameName = sharedService && present.find(({ name }) => name === sharedName);
    // A provider may write its service as namespace/host.
    const hostOf = (service: unknown): string => String(service).replace(/^.*\//, '');
    if (sameName && hostOf(authorizerSetting(sameName, 'service')) !== hostOf(sharedService))
      throw configMap.error(
        `the provider ${sharedName} names another host; give this one a name with --provider`,
      );
    for (const provider of wanted) {
      const existing = present.find(({ name }) => name === provider.name);
      if (!existing) mesh.append(PROVIDERS, provider);
      else if (authorizerSetting(existing, 'failOpen'))
        bundle.notes.add(
          `The provider ${provider.name} has failOpen, which allows every request while postern is down.`,
        );
      else if (!isDeepStrictEqual(existing, provider)) {
        bundle.notes.add(`The provider ${provider.name} exists with other settings, and was left as it is.`);
      }
    }
    configMap.set(['data', 'mesh'], mesh.text);
    ensureLoopbackHost(bundle, configMap, '*');
  }
}
