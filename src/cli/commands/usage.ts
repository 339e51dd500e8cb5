import type { Command } from 'commander';
import { UsageError } from '../../common/errors.js';
import type { Build } from '../../config/build.js';
import type { Setting } from '../../config/setting.js';
import { readLimit } from '../../stages/limits/terms.js';
import { readUsage, resetUsage, type Usage, type UsageParts } from '../../stages/limits/usage.js';
import { type Counters, sharedCounters } from '../../stores/counters/index.js';
import { type Administration, compileSections, NEEDED_SETTINGS, stderrLog } from '../administration.js';
import { timeText } from '../listing.js';
import { printJson, single, withCompiled } from '../options.js';
import { printable, warn } from '../terminal.js';

interface Options {
  readonly authenticator?: string;
  readonly reset?: boolean;
  readonly json?: boolean;
}

interface Sections extends Administration, Pick<UsageParts, 'limits'> {
  readonly counters: Counters | undefined;
}

async function compileCounts(root: Setting, environment: Omit<Build, 'name'>): Promise<Sections> {
  const administration = await compileSections(root, environment);
  // Only the log says why Redis is out of reach.
  const log = { ...stderrLog, warn: ({ error }: Record<string, unknown>) => warn([`Redis: ${error}`]) };
  const counters = await sharedCounters(root.at('counters'), {
    ...environment,
    log,
    name: administration.name,
  });
  const limits = root
    .at('limits')
    .entries()
    .flatMap(([name, definition]) => readLimit(definition, name)?.terms ?? []);
  return { ...administration, counters, limits };
}

function usageText({
  limit,
  who = 'all callers',
  authenticator,
  used,
  quota,
  remaining,
  resets,
}: Usage): string {
  const whose = authenticator === undefined ? who : `${who} of ${authenticator}`;
  const [usedText, quotaText, left] = [used, quota, remaining].map((count) => count.toLocaleString('en-US'));
  const more = resets === undefined ? '' : `; more at ${timeText(resets)}`;
  return `${limit} for ${whose}: ${usedText} of ${quotaText} used, ${left} left${more}`;
}

async function report(
  limit: string,
  who: string | undefined,
  options: Options,
  sections: Sections,
): Promise<void> {
  const { counters, limits, audit: trail, actor } = sections;
  if (!counters) {
    throw new UsageError(
      "the counts are in each replica's memory, where no command can reach them; set `counters.url` to a Redis, or ask the replica's HTTP API",
    );
  }
  const request = { limit, who, authenticator: options.authenticator };
  const parts = {
    counters,
    limits,
    trail,
    clock: Date.now,
    authenticators: [...sections.authenticators.keys()],
  };
  const reset = options.reset ? await resetUsage(request, actor, parts) : undefined;
  const usage = reset ?? (await readUsage(request, parts));
  if (options.json) return printJson({ ...usage, resets: timeText(usage.resets) ?? null });
  if (reset) console.log(`Reset a count of ${reset.cleared.toLocaleString('en-US')}.`);
  console.log(printable(usageText(usage)));
  warn(usage.warnings);
}

function run(limit: string, who: string | undefined, options: Options, command: Command): Promise<void> {
  return withCompiled(command, compileCounts, (sections) => report(limit, who, options, sections), {
    log: stderrLog,
    needs: (path) => path[0] === 'counters' || path[0] === 'limits' || NEEDED_SETTINGS.test(path.join('/')),
  });
}

export function register(program: Command): void {
  program
    .command('usage')
    .description('show or reset one count of a limit, in Redis')
    .argument('<limit>', "the limit's name")
    .argument(
      '[who]',
      "the subject, address, peer or expression's value that the limit counts by; omit it for a global limit",
    )
    .option('--authenticator <name>', "the subject's authenticator, if several have that subject", single)
    .option('--reset', 'set the count to zero, on every replica within 5 s')
    .option('--json', 'print one JSON value')
    .action(run);
}
