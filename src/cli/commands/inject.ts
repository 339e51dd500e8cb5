import { type Command, InvalidArgumentError, Option } from 'commander';
import { UsageError } from '../../common/errors.js';
import {
  Bundle,
  type GatewayChoice,
  injectSharedPostern,
  injectSidecars,
  readAllPodFiles,
  registerProviders,
} from '../inject/index.js';
import { DEFAULT_IMAGE, DEFAULT_MAX_CHECKS, PROVIDER, SHARED_PROVIDER } from '../inject/names.js';
import { readInput, STDIN } from '../input.js';
import { decodeYaml } from '../lenient-yaml/index.js';
import { collect } from '../options.js';
import { portOption } from '../port-option.js';
import { printable } from '../terminal.js';

const MAX_MANIFEST_BYTES = 16 * 1024 * 1024;
/** A DNS label, with room for the endings that postern adds. */
const NAME = /^[a-z](?:[a-z0-9-]{0,53}[a-z0-9])?$/;
const NAME_FORM = 'at most 55 lower-case letters, digits and hyphens';

interface Options {
  readonly config?: string[];
  readonly baseline?: string;
  readonly include?: string[];
  readonly image?: string;
  readonly only?: string[];
  readonly skipPort?: number[];
  readonly accessLog?: string[];
  readonly maxChecks?: number;
  readonly body?: boolean;
  readonly waypoint?: GatewayChoice;
  readonly gateway?: GatewayChoice;
  readonly provider?: string;
  readonly mesh?: boolean;
  readonly shared?: string;
  readonly json?: boolean;
}

function countOption(text: string): number {
  if (/^[1-9]\d{0,8}$/.test(text)) return Number(text);
  throw new InvalidArgumentError('Write a whole number from 1 to 999999999.');
}

/** An unset shell variable arrives as empty text, and must not be taken for a choice. */
function wordOption(text: string): string {
  if (!/^\S+$/.test(text)) throw new InvalidArgumentError('It cannot be empty or contain spaces.');
  return text;
}

function waypointOption(name: string): GatewayChoice {
  if (NAME.test(name)) return { role: 'waypoint', name };
  throw new InvalidArgumentError(`Write the name of a waypoint in the workloads' namespace: ${NAME_FORM}.`);
}

function gatewayOption(text: string): GatewayChoice {
  const [, namespace, name = ''] = /^(?:([a-z0-9-]+)\/)?(.*)$/.exec(text) ?? [];
  if (NAME.test(name)) return { role: 'gateway', name, namespace };
  throw new InvalidArgumentError(`Write NAME or NAMESPACE/NAME, with ${NAME_FORM} in the name.`);
}

function providerOption(name: string): string {
  if (NAME.test(name) && name.startsWith(`${PROVIDER}-`) && !/-(?:body|log)$/.test(name)) return name;
  throw new InvalidArgumentError(
    `Write ${NAME_FORM}. Begin with ${PROVIDER}-, and do not end with -body or -log.`,
  );
}

const baselineOf = ({ baseline }: Options): string | undefined => baseline ?? process.env.POSTERN_BASELINE;

function checkCombination(options: Options): void {
  const { config, baseline, include, mesh, shared, provider, waypoint, gateway } = options;
  if (include && !config && !baselineOf(options))
    throw new UsageError('--include needs -c or --baseline, the file that names it');
  if (mesh && (config || baseline))
    throw new UsageError(`${config ? '-c' : '--baseline'} has no effect with --mesh`);
  if (shared && !mesh) throw new UsageError('--shared needs --mesh');
  if (provider && !(shared || waypoint || gateway))
    throw new UsageError('--provider needs --waypoint, --gateway or --shared');
}

function protect(bundle: Bundle, options: Options): void {
  const { config, include, skipPort, accessLog, waypoint, gateway = waypoint } = options;
  const settings = {
    ...options,
    skipPorts: skipPort,
    accessLogs: accessLog?.filter((name) => name !== 'none'),
    ...readAllPodFiles(config, baselineOf(options), include ?? []),
  };
  if (gateway) injectSharedPostern(bundle, gateway, settings);
  else injectSidecars(bundle, settings);
}

async function inject(file: string, _own: Options, command: Command): Promise<void> {
  const options = command.optsWithGlobals<Options>();
  checkCombination(options);
  const bundle = new Bundle(
    await readInput(file, MAX_MANIFEST_BYTES, decodeYaml),
    file === STDIN ? 'stdin' : file,
  );
  if (options.mesh) registerProviders(bundle, options.shared, options.provider);
  else protect(bundle, options);
  process.stdout.write(options.json ? bundle.toJson() : bundle.toYaml());
  for (const note of bundle.notes) console.error(`note: ${printable(note)}`);
}

export function register(program: Command): void {
  const forWorkloads = [
    'include',
    'image',
    'only',
    'skipPort',
    'accessLog',
    'maxChecks',
    'body',
    'waypoint',
    'gateway',
  ];
  program
    .command('inject')
    .description(
      'print manifests with postern and its Istio resources; -c adds the configuration as a ConfigMap',
    )
    .argument('<file>', `Kubernetes manifests in any YAML or JSON that kubectl reads, or ${STDIN} for stdin`)
    .option(
      '--include <file>',
      'add a file that the configuration or baseline names, such as a plugin; may repeat',
      collect,
    )
    .option('--image <image>', `postern's image (default: ${DEFAULT_IMAGE})`, wordOption)
    .option('--only <name>', 'protect only this workload; may repeat', collect)
    .option(
      '--skip-port <port>',
      'leave this container port open and unchecked; may repeat, and replaces the earlier list',
      portOption,
    )
    .option(
      '--access-log <provider>',
      'an Istio access-log provider to keep, or none; may repeat',
      (name, earlier?: string[]) => collect(wordOption(name), earlier),
    )
    .option(
      '--max-checks <count>',
      `the maximum number of Checks that a proxy has in flight (default: ${DEFAULT_MAX_CHECKS})`,
      countOption,
    )
    .option('--body', 'make the proxy send the first 64 KiB of each request body')
    .option('--no-body', 'undo an earlier --body')
    .option(
      '--waypoint <name>',
      'write a shared postern for this ambient waypoint, instead of sidecars',
      waypointOption,
    )
    .addOption(
      new Option(
        '--gateway <name>',
        'write a shared postern for this Gateway API gateway: NAME or NAMESPACE/NAME',
      )
        .argParser(gatewayOption)
        .conflicts('waypoint'),
    )
    .option(
      '--provider <name>',
      `the name of a shared postern's provider (default: ${SHARED_PROVIDER})`,
      providerOption,
    )
    .addOption(
      new Option(
        '--mesh',
        "add postern's providers to Istio's ConfigMap, instead of protecting workloads",
      ).conflicts(forWorkloads),
    )
    .option(
      '--shared <host>',
      'with --mesh, also add providers for the shared postern at this host',
      wordOption,
    )
    .option('--json', 'print one Kubernetes List')
    .action(inject);
}
