// Writes the log that a server would, and replays it, in this process.
import { Readable, Writable } from 'node:stream';
import { type ReplayOptions, replayLogs } from '../../../src/cli/replay/index.js';
import { Metrics } from '../../../src/common/metrics.js';
import { DecisionReporter } from '../../../src/observers/telemetry/decision-reporter.js';
import { Logger } from '../../../src/observers/telemetry/logger.js';
import { compile, type DecideOptions, type InProcess } from '../../support/compile.js';
import { type Files, tempFolder } from '../../support/folder.js';
import { writeConfig } from '../../support/postern.js';
import { nowInSeconds, SigningKey } from '../../support/tokens.js';

export type Sent = string | [target: string, options: DecideOptions];

const key = new SigningKey('HS256');

export const users = { type: 'jwt', issuer: 'test', audience: 'shop', keys: { secret: key.secret } };

export function as(claims: object, more: DecideOptions = {}): DecideOptions {
  return {
    token: key.sign({ iss: 'test', aud: 'shop', sub: 'u1', exp: nowInSeconds() + 600, ...claims }),
    ...more,
  };
}

export function shop(routes: object[], more: object = {}): object {
  return { authenticators: { users }, defaults: { authenticate: 'users' }, routes, ...more };
}

export async function logOf(postern: InProcess, requests: Sent[]): Promise<string> {
  let log = '';
  const write = (chunk, _encoding, done): void => {
    log += chunk;
    done();
  };
  const logger = new Logger(new Writable({ write }), new Metrics());
  const reporter = new DecisionReporter(logger, new Metrics());
  for (const sent of requests) {
    const [target, options] = typeof sent === 'string' ? [sent] : sent;
    reporter.report(postern.configuration, await postern.decide(target, options), 0, undefined);
  }
  await logger.flush();
  return log;
}

export async function record(config, requests: Sent[], files?: Files): Promise<string> {
  return logOf(await compile({ ...config, log: { replay: true, ...config.log } }, { files }), requests);
}

/** `log` may be the chunks in which it arrives. */
export function replay(
  config: object,
  log: string | Buffer | Iterable<Buffer>,
  { files, ...options }: ReplayOptions & { files?: Files } = {},
) {
  const chunks = typeof log === 'string' || Buffer.isBuffer(log) ? [Buffer.from(log)] : log;
  const source = { name: 'the.log', bytes: undefined, open: () => Readable.from(chunks) };
  return replayLogs([writeConfig(tempFolder(files), config)], [source], { variables: {}, ...options });
}
