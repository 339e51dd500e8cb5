// Every place that tells Envoy how to reach postern caps the Checks in flight, with one number.
import { readdirSync, readFileSync } from 'node:fs';
import { expect, test } from 'vitest';
import { DEFAULT_MAX_CHECKS } from '../../src/cli/inject/names.js';
import { inProject } from '../support/programs.js';

/** Each pair is the cap on open requests and on those that wait for a connection. */
const SPELLINGS = [
  { needs: /kind: DestinationRule/, keys: ['http2MaxRequests', 'http1MaxPendingRequests'] },
  { needs: /cluster_name: postern/, keys: ['max_requests', 'max_pending_requests'] },
  { needs: /kind: SecurityPolicy/, keys: ['maxParallelRequests', 'maxPendingRequests'] },
];

const pieces = ['k8s', 'examples', 'docs']
  .flatMap((folder) => readdirSync(inProject(folder), { recursive: true }).map((file) => `${folder}/${file}`))
  .filter((file) => /\.(?:yaml|md)$/.test(file))
  .flatMap((file) =>
    readFileSync(inProject(file), 'utf8')
      .split(/^---$|^```/m)
      .map((text) => ({ file, text })),
  );

test.for(SPELLINGS)('$keys have the default cap', ({ needs, keys }) => {
  const found = pieces.filter(({ text }) => needs.test(text) || text.includes(`${keys[0]}:`));
  for (const { file, text } of found) {
    const caps = keys.map((key) => Number(new RegExp(`${key}: (\\d+)`).exec(text)?.[1]));
    expect(caps, file).toEqual([DEFAULT_MAX_CHECKS, DEFAULT_MAX_CHECKS]);
  }
  expect(found).not.toEqual([]);
});

test('the manual names the default cap', () => {
  expect(readFileSync(inProject('docs/reference/maximums.md'), 'utf8')).toContain(
    `${DEFAULT_MAX_CHECKS} in the manifests`,
  );
  expect(readFileSync(inProject('docs/guides/deployment.md'), 'utf8')).toContain(
    `Once ${DEFAULT_MAX_CHECKS} Checks`,
  );
});
