import { existsSync, readdirSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { Command } from 'commander';
import { beforeAll, describe, expect, test } from 'vitest';
import { inProject } from '../support/programs.js';
import { codeOf, PAGES, proseOf, textOf } from './manual.js';

const code = PAGES.flatMap(codeOf);
const wordsInCode = new Set(code.flatMap((text) => text.match(/[\w$-]+/g) ?? []));

/** As GitHub makes them. */
function anchorsOf(page: string): string[] {
  return [...proseOf(page).matchAll(/^#+ (.+)$/gm)].map(([, heading]) =>
    heading
      .toLowerCase()
      .replace(/[^\w -]/g, '')
      .replaceAll(' ', '-'),
  );
}

function linksOf(page: string): { file: string; anchor: string | undefined }[] {
  return [...proseOf(page).matchAll(/\]\((?!https?:)([^)#]*)(?:#([^)]*))?\)/g)].map(([, path, anchor]) => ({
    file: path ? join(dirname(page), path) : page,
    anchor,
  }));
}

function keysIn(schema: unknown): string[] {
  if (typeof schema !== 'object' || schema === null) return [];
  const own = 'properties' in schema ? Object.keys(schema.properties as object) : [];
  return [...own, ...Object.values(schema).flatMap(keysIn)];
}

test.each(PAGES)('the links of %s resolve', (page) => {
  const broken = linksOf(page).filter(
    ({ file, anchor }) => !existsSync(inProject(file)) || (anchor && !anchorsOf(file).includes(anchor)),
  );
  expect(broken).toEqual([]);
});

test('the README links to every page', () => {
  const linked = linksOf('README.md').map(({ file }) => file);
  expect(PAGES.filter((page) => !linked.includes(page))).toEqual(['README.md']);
});

test("the project's files that the manual names exist", () => {
  const paths = code.flatMap(
    (text) => text.match(/(?<![\w/.-])(?:k8s|examples|src|test|bench|scripts|proto)\/[\w/.-]*/g) ?? [],
  );
  expect(paths).toContain('k8s/overlays/shared');
  expect(paths.filter((path) => !existsSync(inProject(path)))).toEqual([]);
});

test('every key of the configuration is mentioned', () => {
  const keys = new Set(keysIn(JSON.parse(textOf('postern.schema.json'))));
  expect(keys).toContain('clockSkew');
  expect([...keys].filter((key) => !wordsInCode.has(key))).toEqual([]);
});

describe('commands', () => {
  const program = new Command('postern')
    .option('-c, --config <file>')
    .option('--baseline <file>')
    .option('--help')
    .option('--version');
  const family = (command: Command): Command[] => [command, ...command.commands.flatMap(family)];
  const flagsOf = ({ options }: Command) => options.flatMap(({ short, long }) => [short, long]);

  beforeAll(async () => {
    for (const file of readdirSync(inProject('src/cli/commands')))
      (await import(inProject(`src/cli/commands/${file}`))).register(program);
  });

  test('each has a row on the page of commands', () => {
    const listed = [...textOf('docs/reference/commands.md').matchAll(/^\| `(\w+)/gm)].map(([, name]) => name);
    expect(new Set(listed)).toEqual(new Set(program.commands.map((command) => command.name())));
  });

  test('each subcommand and option is mentioned', () => {
    const unmentioned = program.commands
      .flatMap(family)
      .flatMap((command) => [
        ...command.commands
          .map((child) => `${command.name()} ${child.name()}`)
          .filter((usage) => !code.some((text) => text.includes(usage))),
        ...command.options
          .filter(({ short = '', long = '' }) => !wordsInCode.has(short) && !wordsInCode.has(long))
          .map(({ flags }) => `${command.name()} ${flags}`),
      ]);
    expect(unmentioned).toEqual([]);
  });

  test('those that the manual spells out, also for a cluster, use options that exist', () => {
    const uses = code.flatMap((text) => [
      ...text.matchAll(/\bpostern(?::local)? ([a-z]+) ((?:[^|()#\n\\]|\\\n)*)/g),
    ]);
    const faults = uses.flatMap(([use, name, rest]) => {
      const command = program.commands.find((known) => known.name() === name);
      if (!command) return [];
      const known = [program, ...family(command)].flatMap(flagsOf);
      const flags = rest.match(/(?<!\S)--?[a-zA-Z][\w-]*/g) ?? [];
      return flags.some((flag) => !known.includes(flag)) ? use : [];
    });
    expect(uses.map(([, name]) => name)).toContain('inject');
    expect(faults).toEqual([]);
  });
});
