import { existsSync } from 'node:fs';
import { dirname, join } from 'node:path';
import type { Command } from 'commander';
import { expect, test } from 'vitest';
import { generatedFiles } from '../../scripts/reference/index.js';
import { programFor } from '../../src/cli/program.js';
import { inProject } from '../support/programs.js';
import { codeOf, PAGES, proseOf, textOf } from './manual.js';

const code = PAGES.flatMap(codeOf);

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

test('the generated files are current (run `npm run schema`)', async () => {
  for (const [path, text] of Object.entries(await generatedFiles())) expect(textOf(path), path).toBe(text);
});

test('the commands that the manual spells out, also for a cluster, use options that exist', async () => {
  const program = await programFor([]);
  const family = (command: Command): Command[] => [command, ...command.commands.flatMap(family)];
  const flagsOf = ({ options }: Command) => options.flatMap(({ short, long }) => [short, long]);
  const uses = code.flatMap((text) => [
    ...text.matchAll(/\bpostern(?::local)? ([a-z]+) ((?:[^|()#\n\\]|\\\n)*)/g),
  ]);
  const faults = uses.flatMap(([use, name, rest]) => {
    const command = program.commands.find((known) => known.name() === name);
    if (!command) return [];
    const known = ['--help', ...[program, ...family(command)].flatMap(flagsOf)];
    const flags = rest.match(/(?<!\S)--?[a-zA-Z][\w-]*/g) ?? [];
    return flags.some((flag) => !known.includes(flag)) ? use : [];
  });
  expect(uses.map(([, name]) => name)).toContain('inject');
  expect(faults).toEqual([]);
});
