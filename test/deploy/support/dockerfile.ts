// Replays a Dockerfile without a container engine: each stage is a folder that stands for its root.
import assert from 'node:assert/strict';
import { existsSync, mkdirSync, readFileSync, statSync } from 'node:fs';
import { join, posix } from 'node:path';
import { outputOf } from '../../support/child.js';
import { tempFolder } from '../../support/folder.js';
import { inProject } from '../../support/programs.js';
import { QUIET_NPM } from './checkout.js';

export interface Stage {
  root: string;
  workdir: string;
  env: Record<string, string>;
  user?: string;
  entrypoint?: string[];
  cmd?: string[];
}

const linesOf = (file: string): string[] =>
  readFileSync(inProject(file), 'utf8')
    .replaceAll('\\\n', ' ')
    .split('\n')
    .filter((line) => line && !line.startsWith('#'));

/** The build context, for a .dockerignore that excludes everything and then lists what to keep. */
async function buildContext(): Promise<string> {
  const [first, ...kept] = linesOf('.dockerignore');
  assert.equal(first, '*');
  const { dir } = tempFolder();
  for (const path of kept.map((line) => line.slice(1))) {
    mkdirSync(join(dir, posix.dirname(path)), { recursive: true });
    await outputOf('cp', ['-R', inProject(path), join(dir, path)]);
  }
  return dir;
}

async function copy(sourceRoot: string, words: string[], stage: Stage): Promise<void> {
  const written = words.at(-1) ?? '';
  const target = join(stage.root, posix.resolve(stage.workdir, written));
  for (const source of words.slice(0, -1).map((word) => join(sourceRoot, word))) {
    assert.ok(existsSync(source), `COPY cannot find ${source}`);
    const isFolder = statSync(source).isDirectory();
    mkdirSync(isFolder || written.endsWith('/') ? target : posix.dirname(target), { recursive: true });
    // Hard links, because copying node_modules takes seconds.
    await outputOf('cp', ['-RPl', isFolder ? `${source}/.` : source, target]);
  }
}

/** Returns the last stage. Base images are not fetched: this machine's Node and shell stand in for theirs. */
export async function replayDockerfile(): Promise<Stage> {
  const context = await buildContext();
  const stages = new Map<string | undefined, Stage>();
  let stage!: Stage;
  for (const line of linesOf('Dockerfile')) {
    const [instruction, ...words] = line.split(/ +/);
    const rest = line.slice(line.indexOf(' ') + 1);
    const from = /^--from=(\w+)/.exec(rest)?.[1];
    switch (instruction) {
      case 'FROM':
        stage = { root: tempFolder().dir, workdir: '/', env: {} };
        stages.set(words[2], stage);
        break;
      case 'WORKDIR':
        stage.workdir = rest;
        mkdirSync(join(stage.root, rest), { recursive: true });
        break;
      case 'COPY':
        if (from)
          await copy(stages.get(from)?.root ?? assert.fail(`no stage ${from}`), words.slice(1), stage);
        else await copy(context, words, stage);
        break;
      case 'RUN':
        await outputOf('sh', ['-c', rest], {
          cwd: join(stage.root, stage.workdir),
          env: { ...QUIET_NPM, ...stage.env },
        });
        break;
      case 'ENV':
        for (const [, name = '', quoted, bare = ''] of rest.matchAll(/(\w+)=(?:"([^"]*)"|(\S+))/g)) {
          stage.env[name] = quoted ?? bare;
        }
        break;
      case 'USER':
        stage.user = rest;
        break;
      case 'ENTRYPOINT':
        stage.entrypoint = JSON.parse(rest);
        break;
      case 'CMD':
        stage.cmd = JSON.parse(rest);
        break;
      default:
        assert.ok(instruction === 'ARG' || instruction === 'EXPOSE', `cannot replay ${instruction}`);
    }
  }
  return stage;
}
