import { stringify } from 'yaml';
import {
  Bundle,
  type GatewayChoice,
  type InjectOptions,
  injectSharedPostern,
  injectSidecars,
  readPodFiles,
} from '../../../src/cli/inject/index.js';
import { type Manifest, parseObjects } from '../../deploy/support/objects.js';
import { tempFolder } from '../../support/folder.js';

export const object = (kind: string, name: string, spec: object, metadata: object = {}): Manifest => ({
  apiVersion: 'v1',
  kind,
  metadata: { name, namespace: 'retail', ...metadata },
  spec,
});

export function shop({
  ports = [],
  annotations = {},
  labels = {},
  containers = [],
  ...spec
}: Manifest = {}): Manifest {
  const template = {
    metadata: { labels: { app: 'shop', ...labels }, annotations },
    spec: { containers: [{ name: 'shop', image: 'shop:1', ports }, ...containers] },
  };
  const selector = { matchLabels: { app: 'shop' } };
  return { ...object('Deployment', 'shop', { selector, template, ...spec }), apiVersion: 'apps/v1' };
}

export const service = (ports: object[], spec: object = {}, name = 'shop'): Manifest =>
  object('Service', name, { selector: { app: 'shop' }, ports, ...spec });

export const HTTP = { name: 'http', port: 80, targetPort: 8080 };

export function filesOf(...settings: object[]): InjectOptions['files'] {
  const folder = tempFolder();
  return readPodFiles(
    settings.map((each, index) => folder.write(`${index}.yaml`, each)),
    [],
  );
}

/** With a gateway, postern is shared. */
export function inject(
  input: Manifest[] | string,
  options: InjectOptions & { provider?: string } = {},
  gateway?: GatewayChoice,
): { text: string; objects: Manifest[]; notes: string } {
  const text = typeof input === 'string' ? input : input.map((each) => stringify(each)).join('---\n');
  const bundle = new Bundle(text, 'app.yaml');
  if (gateway) injectSharedPostern(bundle, gateway, options);
  else injectSidecars(bundle, options);
  const output = bundle.toYaml();
  return { text: output, objects: parseObjects(output), notes: [...bundle.notes].join('\n') };
}
