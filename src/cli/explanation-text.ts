import { shortened } from '../common/values.js';
import type { ExplanationStep } from '../core/explanation.js';
import { printable, type Style, styled } from './terminal.js';

const STAGE_WIDTH = 13;
const MAX_VALUE_LENGTH = 200;

const MARKS: Readonly<Record<ExplanationStep['outcome'], readonly [Style, string]>> = {
  pass: ['green', '✓'],
  fail: ['red', '✗'],
  shadow: ['yellow', '~'],
  note: ['dim', '·'],
};

function valueText(value: unknown): string {
  const text =
    JSON.stringify(value, (_key, part) => (typeof part === 'bigint' ? Number(part) : part)) ?? '(none)';
  return shortened(text, MAX_VALUE_LENGTH);
}

/** A decision's explanation, as lines for a terminal. */
export function explanationLines(steps: readonly ExplanationStep[]): string[] {
  return steps.flatMap(({ stage, outcome, name, text, values = {}, depth = 0 }, index) => {
    const heading = (steps[index - 1]?.stage === stage ? '' : stage).padEnd(STAGE_WIDTH);
    const indent = '  '.repeat(depth);
    const title = name === undefined ? '' : `${styled('bold', printable(name))}: `;
    // A limit's text already says what its values do.
    const seen = Object.entries(stage === 'limit' ? {} : values).map(
      ([key, value]) =>
        `${' '.repeat(STAGE_WIDTH)}${indent}    ${styled('dim', printable(`${key} = ${valueText(value)}`))}`,
    );
    return [`${heading}${indent}${styled(...MARKS[outcome])} ${title}${printable(text)}`, ...seen];
  });
}
