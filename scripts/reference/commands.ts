import type { Command } from 'commander';
import { programFor } from '../../src/cli/program.js';
import { code, page } from './markdown.js';

const INTRODUCTION = `This page shows what \`--help\` prints for each command, as in \`postern check --help\`. With \`--json\`, a command prints one
JSON value. The exit code is 0 on success or an allow. It is 1 on a denial, a failed test, a failed \`doctor\` or a changed
replay. It is 2 on wrong usage or an error in a file.`;

function sectionsOf(command: Command, path: string): string[] {
  let help = '';
  const writeOut = (text: string): void => {
    help += text;
  };
  command
    .configureHelp({ showGlobalOptions: false, helpWidth: 110 })
    .configureOutput({ writeOut, getOutHasColors: () => false })
    .outputHelp();
  return [
    `## ${code(path)}\n\n\`\`\`text\n${help.trim()}\n\`\`\``,
    ...command.commands.flatMap((each) => sectionsOf(each, `${path} ${each.name()}`)),
  ];
}

export async function commandsPage(): Promise<string> {
  return page('Commands', [INTRODUCTION, ...sectionsOf(await programFor([]), 'postern')]);
}
