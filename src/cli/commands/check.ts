import { type Command, InvalidArgumentError, Option } from 'commander';
import { UsageError } from '../../common/errors.js';
import { isHeaderName } from '../../common/header-text.js';
import { readTextFile } from '../../common/text-file.js';
import { decide } from '../../core/decide.js';
import type { ExplanationStep } from '../../core/explanation.js';
import { type CheckReport, localReport } from '../../core/report.js';
import type { Request } from '../../core/request.js';
import { requestFromUrl } from '../../core/request-from-url.js';
import { remoteReport, reportLines } from '../check-report.js';
import { addressOption, collect, printJson, timeOption, withConfiguration } from '../options.js';
import { styled } from '../terminal.js';

const FRESH_LIMITS =
  'this request was not counted, and limits are shown as unused; --server uses the real counts';

interface Options {
  readonly method?: string;
  readonly header?: readonly string[];
  readonly data?: string;
  readonly ip?: string;
  readonly peer?: string;
  readonly peerCert?: string;
  readonly at?: number;
  readonly server?: string;
  readonly serverCa?: string;
  readonly clientCert?: string;
  readonly clientKey?: string;
  readonly json?: boolean;
}

function methodOption(text: string): string {
  if (!isHeaderName(text)) throw new InvalidArgumentError('Write a method such as GET or POST.');
  return text.toUpperCase();
}

// Not checked by commander, whose message would repeat the credential.
function headerPair(line: string): [string, string] {
  const colon = line.indexOf(':');
  if (colon < 1) throw new UsageError("write a header as -H 'Name: value'");
  return [line.slice(0, colon), line.slice(colon + 1).trim()];
}

function optionalFile(path: string | undefined): string | undefined {
  return path === undefined ? undefined : readTextFile(path);
}

async function askServer(address: string, request: Request, options: Options): Promise<CheckReport> {
  const { CheckClient } = await import('../../server/envoy/check-client.js');
  const [ca, cert, key] = [options.serverCa, options.clientCert, options.clientKey].map(optionalFile);
  if ((cert === undefined) !== (key === undefined))
    throw new UsageError('--client-cert and --client-key go together');
  const client = new CheckClient(address, ca || cert ? { ca, cert, key } : undefined);
  try {
    return remoteReport(await client.ask(request));
  } finally {
    client.close();
  }
}

function decideHere(request: Request, now: number | undefined, command: Command): Promise<CheckReport> {
  return withConfiguration(command, async (configuration) => {
    await configuration.start();
    const steps: ExplanationStep[] = [];
    return localReport(
      await decide(configuration, request, { now, explain: (step) => steps.push(step) }),
      steps,
    );
  });
}

function footnotes({ explanation }: CheckReport): string[] {
  return explanation.some(({ stage }) => stage === 'limit') ? [styled('dim', FRESH_LIMITS)] : [];
}

async function check(url: string, options: Options, command: Command): Promise<void> {
  const { server, serverCa, clientCert, clientKey } = options;
  if (!server && (server ?? serverCa ?? clientCert ?? clientKey) !== undefined)
    throw new UsageError('give --server an address; without one, no running postern is asked');
  const request = requestFromUrl(url, {
    method: options.method ?? (options.data === undefined ? 'GET' : 'POST'),
    headers: options.header?.map(headerPair),
    body: options.data?.startsWith('@') ? readTextFile(options.data.slice(1)) : options.data,
    address: options.ip,
    peer: options.peer,
    certificate: optionalFile(options.peerCert),
  });
  const report = await (server
    ? askServer(server, request, options)
    : decideHere(request, options.at, command));
  if (options.json) printJson(report);
  else console.log([...reportLines(report), ...footnotes(report)].join('\n'));
  process.exitCode = report.allowed ? 0 : 1;
}

export function register(program: Command): void {
  program
    .command('check')
    .description('decide one request and explain each stage; exit 0 on allow, 1 on deny')
    .argument('<url>', 'https://host/path, or a path alone')
    .option('-X, --method <method>', 'the method (default: GET, or POST with --data)', methodOption)
    .option('-H, --header <header>', "'Name: value'; may repeat", collect)
    .option('-d, --data <body>', 'the body, or @FILE for the text of a file')
    .option('--ip <address>', "the connection's address (default: 127.0.0.1)", addressOption)
    .option('--peer <id>', "the name in the connection's certificate, such as a SPIFFE id")
    .option('--peer-cert <file>', "the connection's client certificate, as PEM")
    .addOption(
      new Option('--at <time>', 'decide as if it were this time (ISO 8601)')
        .argParser(timeOption)
        .conflicts('server'),
    )
    .option(
      '--server <address>',
      'ask a running postern at HOST:PORT; it counts the request against its limits, and logs the reason',
    )
    .option('--server-ca <file>', 'connect to --server over TLS, and trust the CA in this PEM file')
    .option('--client-cert <file>', 'a PEM client certificate for --server')
    .option('--client-key <file>', 'the private key of --client-cert')
    .option('--json', 'print one JSON value')
    .action(check);
}
