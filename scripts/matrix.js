// `npm run test:matrix`: the end-to-end suite on the oldest and newest Envoy, each on Node 20 and 26.
import { delimiter, dirname } from 'node:path';
import { installAndBuild, runOrExit } from './lib/project.js';
import { obtainNode } from './lib/versions.js';

const ENVOY_VERSIONS = ['1.36.4', '1.40.0'];
const NODE_VERSIONS = ['20', '26'];

installAndBuild();
const path = process.env.PATH;
for (const node of NODE_VERSIONS.map(obtainNode)) {
  for (const envoy of ENVOY_VERSIONS) {
    console.log(`\nEnvoy ${envoy}, ${node}`);
    Object.assign(process.env, { ENVOY_VERSION: envoy, PATH: dirname(node) + delimiter + path, CI: 'true' });
    runOrExit(node, ['node_modules/vitest/vitest.mjs', 'run', 'test/e2e']);
  }
}
