import { UsageError } from '../../common/errors.js';
import type { Variables } from '../../config/substitution.js';
import { loadForSimulation } from '../simulation/load.js';
import { compare } from './compare.js';
import { type LogSource, linesOf } from './log-lines.js';
import { type LoggedDecision, NO_INPUTS, readLine } from './logged-decision.js';
import { inspectCandidate, replaySnapshot } from './replay-snapshot.js';
import { type ChangeGroup, Tally, type UnknownGroup } from './tally.js';
import { UnknownOutcome } from './unknown-outcome.js';

const ONLY_DENIALS =
  'the log contains only denials, as with `log.decisions: denied`, so it cannot show what would newly be refused';

export interface ReplayCounts {
  /** The sum of the next four. */
  decisions: number;
  unchanged: number;
  changed: number;
  shadowChanged: number;
  notReplayed: number;
  otherLines: number;
}

export interface ReplayReport extends ReplayCounts {
  /** The candidate's. */
  readonly enforce: boolean;
  /** What was taken to be as it was, since no log can tell. */
  readonly assumptions: readonly string[];
  readonly changes: readonly ChangeGroup[];
  readonly notReplayedCauses: readonly UnknownGroup[];
  /** The candidate's routes that no replayed request reached. */
  readonly routesNotReplayed: readonly string[];
  readonly warnings: readonly string[];
}

export interface ReplayOptions {
  readonly skipPlugins?: boolean | undefined;
  readonly variables?: Variables;
  /** Called after each stretch of lines. */
  readonly onProgress?: (counts: Readonly<ReplayCounts>, bytesRead: number) => void;
}

/** Throws a UsageError if a log cannot be read or none holds a decision to replay: that must not pass for "no change". */
export async function replayLogs(
  configFiles: readonly string[],
  sources: readonly LogSource[],
  { skipPlugins = false, variables, onProgress }: ReplayOptions = {},
): Promise<ReplayReport> {
  const candidate = await loadForSimulation(configFiles, {
    runsPlugins: false,
    inspect: inspectCandidate,
    variables,
  });
  const snapshot = replaySnapshot(candidate, candidate.facts, skipPlugins);
  const counts = { decisions: 0, unchanged: 0, changed: 0, shadowChanged: 0, notReplayed: 0, otherLines: 0 };
  const tally = new Tally();
  const replayedRoutes = new Set<string | undefined>();
  let hasPlainAllow = false;
  let withoutInputs = 0;
  let bytesRead = 0;
  const onBytes = (count: number): void => {
    bytesRead += count;
  };

  const countUnknown = (outcome: UnknownOutcome, route: string | undefined): void => {
    counts.notReplayed++;
    tally.addUnknown(outcome, route);
  };
  const replayDecision = async (line: LoggedDecision): Promise<void> => {
    hasPlainAllow ||= line.allowed && line.shadow === undefined;
    const result = await compare(snapshot, line, skipPlugins);
    if (result instanceof UnknownOutcome) return countUnknown(result, line.route);
    const { route, change } = result;
    replayedRoutes.add(route);
    counts[change ? (change.shadowOnly ? 'shadowChanged' : 'changed') : 'unchanged']++;
    if (change) tally.addChange(change, line);
  };
  const replayLines = async (texts: readonly string[]): Promise<void> => {
    for (const text of texts) {
      const line = readLine(text);
      counts[line ? 'decisions' : 'otherLines']++;
      if (!line) continue;
      if (line === NO_INPUTS) withoutInputs++;
      if (line instanceof UnknownOutcome) countUnknown(line, undefined);
      else await replayDecision(line);
    }
    onProgress?.(counts, bytesRead);
  };
  try {
    for (const source of sources)
      for await (const texts of linesOf(source, onBytes)) await replayLines(texts);
  } finally {
    await candidate.close();
  }

  if (counts.decisions === 0)
    throw new UsageError("there is no decision line in the log; give it postern's stdout");
  if (counts.decisions === withoutInputs)
    throw new UsageError(
      'no decision in the log has the inputs to replay it; set `log.replay: true` where it is served',
    );
  const assumptions = [
    candidate.routes.some(({ route }) => route.limits) && 'a request that was within its limits still is',
    candidate.authenticators.locations.length > 0 &&
      'signing keys, API keys and revocations are as they were',
    candidate.routes.some(({ route }) => route.resource) &&
      'resources are as they were, also where a variable in their URL has changed',
    candidate.policies.authorizers.length > 0 && 'each authorizer answers as it did',
    skipPlugins && 'plugins let through what they did not refuse before',
  ].filter((assumption) => assumption !== false);
  const { enforce } = candidate;
  return {
    ...counts,
    enforce,
    assumptions,
    changes: tally.changes,
    notReplayedCauses: tally.unknownOutcomes,
    routesNotReplayed: candidate.routes
      .map(({ route }) => route.name)
      .filter((name) => !replayedRoutes.has(name)),
    warnings: !hasPlainAllow && replayedRoutes.size > 0 ? [ONLY_DENIALS] : [],
  };
}
