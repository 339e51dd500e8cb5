import { type ChildProcess, spawn } from 'node:child_process';
import { basename } from 'node:path';
import { onCleanup } from './cleanup.js';
import { eventually } from './eventually.js';
import { reapGroup } from './reaper.js';

const START_TIMEOUT_MS = 45_000;

export interface ChildOptions {
  cwd?: string;
  /** Added to this process's environment; `undefined` removes a variable. */
  env?: Record<string, string | undefined>;
  stdin?: string | Uint8Array;
  uid?: number;
  gid?: number;
  /** Sends stdout to a file descriptor or nowhere, for runs that print more than memory should hold. */
  stdout?: number | 'ignore';
}

export interface Finished {
  /** Null when a signal ended it. */
  code: number | null;
  stdout: string;
  stderr: string;
}

// A developer's own settings must not change what a test sees.
const inherited = (): NodeJS.ProcessEnv =>
  Object.fromEntries(Object.entries(process.env).filter(([name]) => !/^(OTEL|POSTERN)_/.test(name)));

/** A running program. It and everything it starts are killed at cleanup, or when this process dies. */
export class Child {
  stdout = '';
  stderr = '';
  running = true;
  readonly process: ChildProcess;
  readonly finished: Promise<Finished>;

  constructor(command: string, args: string[], options: ChildOptions = {}) {
    const { env, stdin, stdout = 'pipe', ...rest } = options;
    this.process = spawn(command, args, {
      ...rest,
      env: { ...inherited(), ...env },
      stdio: ['pipe', stdout, 'pipe'],
      detached: true,
    });
    this.process.stdout?.setEncoding('utf8').on('data', (text) => {
      this.stdout += text;
    });
    this.process.stderr?.setEncoding('utf8').on('data', (text) => {
      this.stderr += text;
    });
    this.process.on('error', (error) => {
      this.stderr += error.message;
    });
    // A program may exit without reading its input.
    this.process.stdin?.on('error', () => {}).end(stdin);
    const release = this.process.pid === undefined ? undefined : reapGroup(this.process.pid);
    this.finished = new Promise((resolve) => {
      this.process.on('close', (code) => {
        this.running = false;
        release?.();
        resolve({ code, stdout: this.stdout, stderr: this.stderr });
      });
    });
    onCleanup(() => this.kill());
  }

  get output(): string {
    return this.stdout + this.stderr;
  }

  signal(signal: NodeJS.Signals): void {
    this.process.kill(signal);
  }

  /** Asks it to end, with SIGTERM. */
  stop(): Promise<Finished> {
    this.signal('SIGTERM');
    return this.finished;
  }

  kill(): Promise<Finished> {
    try {
      if (this.running && this.process.pid !== undefined) process.kill(-this.process.pid, 'SIGKILL');
    } catch (error) {
      if ((error as NodeJS.ErrnoException).code !== 'ESRCH') throw error;
    }
    return this.finished;
  }

  /** Waits until `probe` stops throwing. If the program ends first, fails at once with its output. */
  async ready(probe: () => unknown): Promise<void> {
    const name = basename(this.process.spawnfile);
    await eventually(() => this.running && probe(), START_TIMEOUT_MS).catch((cause) => {
      throw new Error(`${name} did not become ready:\n${this.output}`, { cause });
    });
    if (!this.running) throw new Error(`${name} ended while starting:\n${this.output}`);
  }
}

export function run(command: string, args: string[], options?: ChildOptions): Promise<Finished> {
  return new Child(command, args, options).finished;
}

/** The stdout of a command that has to succeed. */
export async function outputOf(command: string, args: string[], options?: ChildOptions): Promise<string> {
  const { code, stdout, stderr } = await run(command, args, options);
  if (code !== 0) throw new Error(`${command} ${args.join(' ')} exited with ${code}:\n${stdout}${stderr}`);
  return stdout;
}
