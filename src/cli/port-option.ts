import { InvalidArgumentError } from 'commander';

/** For `--skip-port`, which may repeat. */
export function portOption(text: string, earlier: readonly number[] = []): number[] {
  const port = /^\d+$/.test(text) ? Number(text) : 0;
  if (port < 1 || port > 65535) throw new InvalidArgumentError("Write the container port's number.");
  return [...earlier, port];
}
