import { type Command, Option } from 'commander';
import { UsageError } from '../../common/errors.js';
import type { Records } from '../../stores/records/index.js';
import { pagesOf } from '../../stores/records/paging.js';
import type { Revocation } from '../../stores/records/revocation-list.js';
import { listRevocations, type RevocationResult, revoke } from '../../stores/records/revoke.js';
import { administer, storeWarnings } from '../administration.js';
import { type Columns, printJsonArray, printTable, timeText } from '../listing.js';
import { durationOption, printJson, single } from '../options.js';
import { printable, warn } from '../terminal.js';

interface Options {
  readonly jti?: string;
  readonly subject?: string;
  readonly event?: string;
  readonly authenticator?: string;
  readonly issuer?: string;
  readonly allServices?: boolean;
  readonly expires?: number;
  readonly reason?: string;
  readonly list?: boolean;
  readonly json?: boolean;
}

const COLUMNS: Columns<Revocation> = {
  TIME: ({ time }) => timeText(time),
  KIND: ({ kind }) => kind,
  VALUE: ({ value }) => value,
  AUTHENTICATOR: ({ authenticator }) => authenticator ?? 'all',
  ISSUER: ({ issuer }) => issuer ?? 'all',
  SERVICES: ({ allServices }) => (allServices ? 'all' : 'this'),
  EXPIRES: ({ expires }) => timeText(expires),
  BY: ({ actor }) => actor,
  REASON: ({ reason }) => reason,
};

function revocationJson(revocation: Revocation): object {
  return { ...revocation, time: timeText(revocation.time), expires: timeText(revocation.expires) };
}

function list(records: Records, { jti, subject, authenticator, json }: Options): Promise<void> {
  const kind = jti === undefined ? 'subject' : 'token';
  const value = jti ?? subject;
  const filter = { kind: value === undefined ? undefined : kind, value, authenticator } as const;
  const pages = pagesOf((request) => listRevocations(records, filter, request));
  return json ? printJsonArray(pages, revocationJson) : printTable(pages, COLUMNS, 'No revocation matches.');
}

function confirmation({ kind, value, issuer, allServices, services }: RevocationResult): string {
  const credentials = issuer === undefined ? 'key and token' : 'token';
  const what = kind === 'token' ? `the token ${value}` : `every ${credentials} issued to ${value} until now`;
  const by = issuer === undefined ? '' : ` by ${issuer}`;
  const where = allServices ? `, in ${services.join(', ')} and any service that starts later` : '';
  return `Revoked ${what}${by}${where}.`;
}

function run(options: Options, command: Command): Promise<void> {
  const { jti, subject, event, authenticator, issuer, allServices, expires, reason } = options;
  if (!options.list && !jti && !subject && !event)
    throw new UsageError('say what to revoke: --jti ID, --subject S or --event ID');
  return administer(command, async (parts) => {
    const { records, audit, authenticators, actor } = parts;
    if (!records) {
      throw new UsageError(
        'revocations are kept in a database: add `records: { url: sqlite:postern.db }` or a postgres:// URL',
      );
    }
    const aboutStore = await storeWarnings(parts);
    if (options.list) {
      warn(aboutStore);
      return list(records, options);
    }
    const request = {
      tokenId: jti,
      subject,
      eventId: event,
      authenticator,
      issuer,
      allServices,
      expiresInMs: expires,
      reason,
    };
    const revocation = await revoke(request, actor, {
      records,
      trail: audit,
      clock: Date.now,
      authenticators,
    });
    const warnings = [...aboutStore, ...revocation.warnings];
    if (options.json) return printJson({ ...revocationJson(revocation), warnings });
    console.log(printable(confirmation(revocation)));
    warn(warnings);
  });
}

export function register(program: Command): void {
  program
    .command('revoke')
    .description("refuse a token, or a subject's keys and tokens issued until now, on every replica")
    .addOption(new Option('--jti <id>', "the token's id").argParser(single).conflicts('subject'))
    .option('--subject <subject>', 'the subject, exactly as its credentials spell it', single)
    .addOption(
      new Option('--event <id>', 'the subject of this audit event, masked or not')
        .argParser(single)
        .conflicts(['jti', 'subject']),
    )
    .option('--all-services', 'in every service that shares the database, now or later')
    .option('--issuer <iss>', 'only tokens of this issuer, and no API keys (default: all)', single)
    .option('--authenticator <name>', 'only credentials of this authenticator (default: all)', single)
    .option(
      '--expires <duration>',
      "with --jti: delete the revocation after this time; choose more than the token's lifetime",
      durationOption,
    )
    .option('--reason <text>', 'the reason, for the audit trail')
    .addOption(
      new Option('--list', 'list revocations instead, newest first').conflicts([
        'event',
        'allServices',
        'issuer',
        'expires',
        'reason',
      ]),
    )
    .option('--json', 'print one JSON value')
    .action(run);
}
