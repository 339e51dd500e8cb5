// Runs a command in this process, which saves starting Node for each one.
import { format } from 'node:util';
import { CommanderError } from 'commander';
import { vi } from 'vitest';
import { programFor } from '../../src/cli/program.js';
import { UsageError } from '../../src/common/errors.js';
import { parseJson } from '../support/http-client.js';

export async function runCommand(configFile: string, ...args: string[]) {
  const output = { stdout: '', stderr: '' };
  const print =
    (stream: keyof typeof output) =>
    (...parts: unknown[]) => {
      output[stream] += `${format(...parts)}\n`;
    };
  const spies = [
    vi.spyOn(console, 'log').mockImplementation(print('stdout')),
    vi.spyOn(console, 'error').mockImplementation(print('stderr')),
    vi.spyOn(process.stderr, 'write').mockImplementation((text) => {
      output.stderr += text;
      return true;
    }),
    vi.spyOn(process.stdout, 'write').mockImplementation((text, done) => {
      output.stdout += text;
      if (typeof done === 'function') done();
      return true;
    }),
  ];
  const program = await programFor(args);
  try {
    await program.parseAsync(['-c', configFile, ...args], { from: 'user' });
    return { ...output, code: process.exitCode ?? 0, json: parseJson(output.stdout) };
  } catch (error) {
    if (error instanceof UsageError) output.stderr += error.message;
    else if (!(error instanceof CommanderError)) throw error;
    return { ...output, code: 2, json: parseJson(output.stdout) };
  } finally {
    process.exitCode = undefined;
    for (const spy of spies) spy.mockRestore();
  }
}
