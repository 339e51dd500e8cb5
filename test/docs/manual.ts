// The pages of the manual, taken apart.
import assert from 'node:assert/strict';
import { readdirSync, readFileSync } from 'node:fs';
import { inProject } from '../support/programs.js';

const FENCE = /^ *```(\w*)\n(.*?)^ *```$/gms;

export interface Block {
  readonly page: string;
  readonly language: string;
  readonly text: string;
  /** The page and line, to name a test by. */
  readonly place: string;
}

export const PAGES = [
  'README.md',
  'SECURITY.md',
  ...readdirSync(inProject('docs'), { recursive: true }).flatMap((name) =>
    name.endsWith('.md') ? `docs/${name}` : [],
  ),
];

export const textOf = (page: string): string => readFileSync(inProject(page), 'utf8');

/** A page without its code blocks. */
export const proseOf = (page: string): string => textOf(page).replace(FENCE, '');

export const BLOCKS: Block[] = PAGES.flatMap((page) =>
  [...textOf(page).matchAll(FENCE)].map(({ 1: language, 2: text, index, input }) => ({
    page,
    language,
    text,
    place: `${page}:${input.slice(0, index).split('\n').length}`,
  })),
);

/** The text of the page's first block in this language that holds `words`. */
export function blockIn(page: string, language: string, words = ''): string {
  const found = BLOCKS.find(
    (block) => block.page === page && block.language === language && block.text.includes(words),
  );
  return found?.text ?? assert.fail(`${page} has no ${language} block with "${words}"`);
}

/** Every code block and code span. */
export function codeOf(page: string): string[] {
  const spans = [...proseOf(page).matchAll(/`([^`]+)`/g)].map(([, text]) => text.replaceAll('\n', ' '));
  return [...spans, ...BLOCKS.filter((block) => block.page === page).map(({ text }) => text)];
}
