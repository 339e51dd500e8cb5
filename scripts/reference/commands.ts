import { execFileSync } from 'node:child_process';
import { inProject } from '../lib/project.js';
import { code, page } from './markdown.js';

const INTRODUCTION = `This page shows what \`--help\` prints for each command. The exit code is 0 on success or an allow. It is 1 on a denial, a failed
test or check, or a changed replay. It is 2 on wrong usage or an error in a file. With \`--json\`, a command prints one JSON value.`;

/** The help of a command, and then of each command below it. */
function helpOf(words: string[]): string[] {
  const help = execFileSync(process.execPath, [inProject('dist/cli/main.js'), ...words, '--help'], {
    encoding: 'utf8',
  });
  const listed = /^Commands:\n((?: .*\n)+)/m.exec(help)?.[1] ?? '';
  const below = [...listed.matchAll(/^ {2}([a-z]+)/gm)]
    .map(([, name]) => name)
    .filter((name) => name !== 'help');
  const own = help.replace(/^Global Options:\n(?: .*\n)+\n?/m, '').trim();
  return [
    `## ${code(['postern', ...words].join(' '))}\n\n\`\`\`text\n${own}\n\`\`\``,
    ...below.flatMap((name) => helpOf([...words, name])),
  ];
}

export const commandsPage = (): string => page('Commands', [INTRODUCTION, ...helpOf([])]);
