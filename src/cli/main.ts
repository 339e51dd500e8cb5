#!/usr/bin/env node
import { Command, CommanderError } from 'commander';
import { systemCodeOf, UsageError } from '../common/errors.js';
import { packageVersion } from '../common/package-files.js';

/** Each is a module in commands/. */
const COMMANDS = [
  'serve',
  'validate',
  'check',
  'init',
  'token',
  'keys',
  'revoke',
  'audit',
  'test',
  'replay',
  'inject',
];
const BAD_USAGE = 2;

interface CommandModule {
  register(program: Command): void;
}

/** Only the command that will run is loaded, or `serve` would pay for them all in memory. */
function commandsToLoad(args: readonly string[]): string[] {
  const name = args.find(
    (arg, index) => !arg.startsWith('-') && !['-c', '--config'].includes(args[index - 1] ?? ''),
  );
  return name !== undefined && COMMANDS.includes(name) ? [name] : COMMANDS;
}

async function run(args: readonly string[]): Promise<void> {
  const program = new Command('postern')
    .description('An authorization sidecar for Envoy and Istio.')
    .version(packageVersion())
    .option(
      '-c, --config <file>',
      'the configuration; repeat to lay one file over another (default: $POSTERN_CONFIG, or postern.yaml)',
      (file: string, earlier: string[] = []) => [...earlier, file],
    )
    .configureHelp({ showGlobalOptions: true })
    .exitOverride();
  for (const name of commandsToLoad(args)) {
    const command: CommandModule = await import(`./commands/${name}.js`);
    command.register(program);
  }
  await program.parseAsync(args, { from: 'user' });
}

// As in `postern audit | head`. A server's log must outlive its reader, so this does not exit.
process.stdout.on('error', (error) => {
  if (systemCodeOf(error) !== 'EPIPE' && process.exitCode === undefined) process.exitCode = BAD_USAGE;
});

try {
  await run(process.argv.slice(2));
} catch (error) {
  // Commander has printed its own message. Exit code 1 is kept for "denied".
  if (!(error instanceof CommanderError)) console.error(error instanceof UsageError ? error.message : error);
  const code = error instanceof CommanderError && error.exitCode === 0 ? 0 : BAD_USAGE;
  // Half-opened listeners and stores must not keep a failed command alive.
  process.stdout.write('', () => process.stderr.write('', () => process.exit(code)));
}
