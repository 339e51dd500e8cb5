import { type Command, InvalidArgumentError, Option } from 'commander';
import { messageOf, UsageError } from '../../common/errors.js';
import { formatSize } from '../../common/quantities.js';
import { readTextFile } from '../../common/text-file.js';
import { Bundle, injectSidecars, readPodFiles, registerProviders } from '../inject/index.js';
import { DEFAULT_IMAGE, DEFAULT_MAX_CHECKS } from '../inject/names.js';
import { decodeYaml } from '../lenient-yaml/index.js';
import { collect } from '../options.js';
import { printable } from '../terminal.js';

const MAX_MANIFEST_BYTES = 16 * 1024 * 1024;
const STDIN = '-';

interface Options {
  readonly config?: string[];
  readonly include?: string[];
  readonly image?: string;
  readonly only?: string[];
  readonly skipPort?: number[];
  readonly accessLog?: string[];
  readonly maxChecks?: number;
  readonly mesh?: boolean;
  readonly shared?: string;
  readonly json?: boolean;
}

function portOption(text: string, earlier: readonly number[] = []): number[] {
  const port = /^\d+$/.test(text) ? Number(text) : 0;
  if (port < 1 || port > 65535) throw new InvalidArgumentError("Write the container port's number.");
  return [...earlier, port];
}

function countOption(text: string): number {
  if (/^[1-9]\d{0,8}$/.test(text)) return Number(text);
  throw new InvalidArgumentError('Write a whole number from 1 to 999999999.');
}

/** An unset shell variable arrives as empty text, and must not be taken for a choice. */
function wordOption(text: string): string {
  if (!/^\S+$/.test(text)) throw new InvalidArgumentError('It cannot be empty or hold spaces.');
  return text;
}

async function readStdin(): Promise<string> {
  const chunks: Buffer[] = [];
  let size = 0;
  try {
    for await (const chunk of process.stdin) {
      size += chunk.length;
      if (size > MAX_MANIFEST_BYTES) throw new Error(`it is larger than ${formatSize(MAX_MANIFEST_BYTES)}`);
      chunks.push(chunk);
    }
    return decodeYaml(Buffer.concat(chunks));
  } catch (cause) {
    throw new UsageError(`cannot read stdin: ${messageOf(cause)}`, { cause });
  }
}

function addSidecars(bundle: Bundle, options: Options): void {
  const { config, include, image, only, skipPort, accessLog, maxChecks } = options;
  injectSidecars(bundle, {
    image,
    only,
    maxChecks,
    skipPorts: skipPort,
    accessLogs: accessLog?.filter((name) => name !== 'none'),
    files: config && readPodFiles(config, include ?? []),
  });
}

async function inject(file: string, _own: Options, command: Command): Promise<void> {
  const options = command.optsWithGlobals<Options>();
  if (options.include && !options.config) throw new UsageError('--include needs -c, the file that names it');
  if (options.mesh && options.config) throw new UsageError('-c has no effect with --mesh');
  if (options.shared && !options.mesh) throw new UsageError('--shared needs --mesh');
  const bundle =
    file === STDIN
      ? new Bundle(await readStdin(), 'stdin')
      : new Bundle(readTextFile(file, MAX_MANIFEST_BYTES, decodeYaml), file);
  if (options.mesh) registerProviders(bundle, options.shared);
  else addSidecars(bundle, options);
  process.stdout.write(options.json ? bundle.toJson() : bundle.toYaml());
  for (const note of bundle.notes) console.error(`note: ${printable(note)}`);
}

export function register(program: Command): void {
  const forWorkloads = ['include', 'image', 'only', 'skipPort', 'accessLog', 'maxChecks'];
  program
    .command('inject')
    .description(
      'print manifests with the sidecar and its Istio resources; -c adds the configuration as a ConfigMap',
    )
    .argument('<file>', `Kubernetes manifests, or ${STDIN} for stdin`)
    .option('--include <file>', 'another file for the ConfigMap, such as a key file; may repeat', collect)
    .option('--image <image>', `the sidecar's image (default: ${DEFAULT_IMAGE})`, wordOption)
    .option('--only <name>', 'protect only this workload; may repeat', collect)
    .option('--skip-port <port>', 'leave this container port unchecked; may repeat', portOption)
    .option('--access-log <provider>', 'an Istio access-log provider to keep, or none; may repeat', collect)
    .option(
      '--max-checks <count>',
      `the most Checks that a proxy keeps in flight (default: ${DEFAULT_MAX_CHECKS})`,
      countOption,
    )
    .addOption(
      new Option('--mesh', "add postern's providers to Istio's own ConfigMap instead").conflicts(
        forWorkloads,
      ),
    )
    .option('--shared <host>', "with --mesh, add providers for a shared Deployment's Service too", wordOption)
    .option('--json', 'print one Kubernetes List')
    .action(inject);
}
