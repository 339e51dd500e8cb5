// What a benchmark runs: this checkout or the release, each as its own image would run it.
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { obtainCommit, obtainNode, RELEASED_COMMIT } from '../../scripts/lib/versions.js';
import { inProject } from '../../test/support/programs.js';

export interface Build {
  node: string;
  flags: string[];
  main: string;
  env: Record<string, string>;
}

function asInImage(root: string): Build {
  const dockerfile = readFileSync(join(root, 'Dockerfile'), 'utf8');
  const find = (pattern: RegExp): string => pattern.exec(dockerfile)?.[1] as string;
  const entrypointFlags = JSON.parse(find(/^ENTRYPOINT (.*)/m)).slice(1, -1);
  return {
    node: process.env.BENCH_NODE ?? obtainNode(find(/NODE_MAJOR=(\d+)/)),
    flags: [...find(/NODE_OPTIONS="(.*)"/).split(' '), ...entrypointFlags],
    main: join(root, 'dist/cli/main.js'),
    env: Object.fromEntries([...dockerfile.matchAll(/ (MALLOC_\w+)=(\d+)/g)].map((match) => match.slice(1))),
  };
}

export const thisBuild = (): Build => asInImage(inProject('.'));
export const buildOfCommit = (commit: string): Build => asInImage(obtainCommit(commit));
export const releasedBuild = (): Build => buildOfCommit(RELEASED_COMMIT);
