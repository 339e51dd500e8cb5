import type { Command } from 'commander';
import { expect, test } from 'vitest';
import { programFor } from '../../src/cli/program.js';

const family = (command: Command): Command[] => [command, ...command.commands.flatMap(family)];
const pathOf = (command: Command): string =>
  (command.parent ? `${pathOf(command.parent)} ` : '') + command.name();

function examplesOf(command: Command): string[] {
  let help = '';
  const writeOut = (text: string) => {
    help += text;
  };
  command.configureOutput({ writeOut }).outputHelp();
  return help.split('\nExamples:\n')[1]?.match(/\S.*/g) ?? [];
}

/** The command that a line would run. Throws if its options or arguments are wrong. */
async function commandRunBy(line: string): Promise<string> {
  const words = /postern ([^|]*)/.exec(line)[1].match(/"[^"]*"|\S+/g);
  const args = words.map((word) => word.replaceAll('"', ''));
  const program = await programFor(args);
  let reached = '';
  for (const command of family(program).filter(({ commands }) => commands.length === 0)) {
    command.action(() => {
      reached = pathOf(command);
    });
  }
  await program.parseAsync(args, { from: 'user' });
  return reached;
}

test.each(family(await programFor([])).map((command) => [pathOf(command), command] as const))(
  '`%s --help` has examples that it accepts',
  async (path, command) => {
    const examples = examplesOf(command);
    expect(examples, 'add one to src/cli/examples.ts').not.toEqual([]);
    for (const example of examples) expect(await commandRunBy(example)).toMatch(new RegExp(`^${path}\\b`));
  },
);
