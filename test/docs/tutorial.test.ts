// Pastes the tutorial's blocks into one shell, and compares what each prints with the text block after it.
import { symlinkSync } from 'node:fs';
import { expect, test } from 'vitest';
import { outputOf, run } from '../support/child.js';
import { tempFolder } from '../support/folder.js';
import { freePort } from '../support/ports.js';
import { lacks } from '../support/programs.js';
import { BLOCKS } from './manual.js';
import { pathWith } from './shell.js';

const END_OF_STEP = '-- end of step --';
/** test/deploy installs the package and checks what `inject` writes. */
const NEEDS_MORE = /^(?:npm|kubectl) /;

const blocks = BLOCKS.filter(({ page }) => page === 'docs/tutorial.md');
const steps = blocks.flatMap((block, index) => {
  if (block.language !== 'sh' || NEEDS_MORE.test(block.text)) return [];
  const next = blocks[index + 1];
  return { ...block, shown: next?.language === 'text' ? next.text : '' };
});

/** A line that is only `…` stands for any lines, and `…` inside a line for any text in it. */
function patternOf(shown: string): RegExp {
  const escaped = shown.replace(/[\\^$.*+?()[\]{}|]/g, '\\$&');
  return new RegExp(`^${escaped.replace(/^…\n/gm, '(?:.*\n)*').replaceAll('…', '.*')}$`);
}

test.skipIf(lacks('curl'))('the tutorial prints what it shows', async () => {
  const ports = { grpc: await freePort(), health: await freePort() };
  const moved = { 9191: ports.grpc, 9192: ports.health, 8080: await freePort() };
  const bin = pathWith(['curl'], ports);
  symlinkSync(process.execPath, bin.path('node'));
  for (const name of ['cat', 'grep', 'mkdir'])
    symlinkSync((await outputOf('sh', ['-c', `command -v ${name}`])).trim(), bin.path(name));

  const script = steps
    .map(({ text }) => `${text}echo '${END_OF_STEP}'\n`)
    .join('')
    .replace(/\b(?:9191|9192|8080)\b/g, (port) => moved[port])
    // A busy machine can take longer than the default.
    .replace('resource: { url:', 'resource: { timeout: 20s, url:');
  const { stdout } = await run('bash', ['-c', `PATH='${bin.dir}'; exec 2>&1\n${script}`], {
    cwd: tempFolder({ 'clone/README.md': '' }).path('clone'),
    env: { NO_COLOR: '1' },
  });

  const outputs = stdout.split(`${END_OF_STEP}\n`);
  expect(outputs, stdout).toHaveLength(steps.length + 1);
  for (const [index, { place, shown }] of steps.entries())
    expect.soft(outputs[index], place).toMatch(patternOf(shown));
});
