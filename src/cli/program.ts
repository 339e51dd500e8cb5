import { Command, InvalidArgumentError } from 'commander';
import { packageVersion } from '../common/package-files.js';
import { addExamples } from './examples.js';

type LoadCommand = () => Promise<{ register(program: Command): void }>;

const COMMANDS = new Map<string, LoadCommand>([
  ['serve', () => import('./commands/serve.js')],
  ['console', () => import('./commands/console.js')],
  ['validate', () => import('./commands/validate.js')],
  ['check', () => import('./commands/check.js')],
  ['init', () => import('./commands/init.js')],
  ['token', () => import('./commands/token.js')],
  ['keys', () => import('./commands/keys.js')],
  ['revoke', () => import('./commands/revoke.js')],
  ['usage', () => import('./commands/usage.js')],
  ['audit', () => import('./commands/audit.js')],
  ['test', () => import('./commands/test.js')],
  ['replay', () => import('./commands/replay.js')],
  ['inject', () => import('./commands/inject.js')],
  ['doctor', () => import('./commands/doctor.js')],
]);

/** Only the command that will run is loaded, or `serve` would pay for them all in memory. */
function commandsToLoad(args: readonly string[]): LoadCommand[] {
  const name = args.find(
    (arg, index) => !arg.startsWith('-') && !['-c', '--config', '--baseline'].includes(args[index - 1] ?? ''),
  );
  const named = COMMANDS.get(name ?? '');
  return named ? [named] : [...COMMANDS.values()];
}

/** Every way of loading a configuration reads the variable, so no command can overlook the option. */
function baselineOption(file: string, earlier: string | undefined): string {
  if (file === '' || earlier !== undefined) throw new InvalidArgumentError('Name one file, once.');
  process.env.POSTERN_BASELINE = file;
  return file;
}

/** The command line's parser, with the commands that these arguments need. */
export async function programFor(args: readonly string[]): Promise<Command> {
  const program = new Command('postern')
    .description('An authorization sidecar for Envoy and Istio.')
    .version(packageVersion())
    .option(
      '-c, --config <file>',
      'the configuration file; repeat to merge later files over earlier ones (default: $POSTERN_CONFIG, or postern.yaml)',
      (file: string, earlier: string[] = []) => [...earlier, file],
    )
    .option(
      '--baseline <file>',
      "the platform's rules, which the configuration cannot weaken (default: $POSTERN_BASELINE)",
      baselineOption,
    )
    .configureHelp({ showGlobalOptions: true })
    .exitOverride();
  for (const load of commandsToLoad(args)) (await load()).register(program);
  addExamples(program);
  return program;
}
