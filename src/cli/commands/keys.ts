import { type Command, InvalidArgumentError } from 'commander';
import { UsageError } from '../../common/errors.js';
import { noneNamed } from '../../common/suggest.js';
import { keyWarnings } from '../../server/api/key-warnings.js';
import { type IssuedKey, type KeyInfo, type KeyManager, noSuchKey } from '../../stores/api-keys/manager.js';
import { keyManagers } from '../../stores/api-keys/managers.js';
import { MAX_PAGE_SIZE, pagesOf } from '../../stores/records/paging.js';
import { type Administration, administer } from '../administration.js';
import { type Columns, printJsonArray, printTable, timeText } from '../listing.js';
import { claimOption, collect, durationOption, printJson, single } from '../options.js';
import { printable, warn } from '../terminal.js';

interface Options {
  readonly authenticator?: string;
  readonly json?: boolean;
  readonly subject?: string;
  readonly name?: string;
  readonly role?: string[];
  readonly scope?: string[];
  readonly claim?: Record<string, unknown>;
  readonly rateLimit?: number;
  readonly expires?: number;
  readonly overlap?: number;
  readonly clear?: readonly string[];
}

type Managers = readonly [KeyManager, ...KeyManager[]];

const toSeconds = (time: number | undefined): string | undefined => timeText(time)?.replace(/\.\d+Z$/, 'Z');

const COLUMNS: Columns<KeyInfo> = {
  ID: (key) => key.id,
  AUTHENTICATOR: (key) => key.authenticator,
  SUBJECT: (key) => key.subject,
  NAME: (key) => key.name,
  STATUS: (key) => key.status,
  CREATED: (key) => toSeconds(key.created),
  EXPIRES: (key) => toSeconds(key.expires),
  'LAST USED': (key) => toSeconds(key.lastUsed),
  ROLES: (key) => key.roles.join(','),
  SCOPES: (key) => key.scopes.join(','),
};

function keyJson(key: KeyInfo): object {
  const { created, expires, lastUsed } = key;
  return { ...key, created: timeText(created), expires: timeText(expires), lastUsed: timeText(lastUsed) };
}

/** The options of `update` that `--clear` can name, with their names once parsed. */
const CLEARABLE = new Map<string, keyof Options>([
  ['name', 'name'],
  ['roles', 'role'],
  ['scopes', 'scope'],
  ['rate-limit', 'rateLimit'],
  ['expires', 'expires'],
]);

function clearOption(text: string, earlier?: readonly string[]): string[] {
  if (!CLEARABLE.has(text))
    throw new InvalidArgumentError(`Write one of ${[...CLEARABLE.keys()].join(', ')}.`);
  return collect(text, earlier);
}

function rateOption(text: string): number {
  if (!/^\d{1,15}$/.test(text)) throw new InvalidArgumentError('Write a whole number of requests.');
  return Number(text);
}

/** Runs `work` with the managers that the command may use: the one named, or else all. */
function withManagers(
  command: Command,
  work: (managers: Managers, parts: Administration) => Promise<void>,
): Promise<void> {
  return administer(command, (parts) => {
    const { keySources, records, audit } = parts;
    const all = keyManagers(keySources, { records, trail: audit, clock: Date.now });
    const named = command.opts<Options>().authenticator;
    const [first, ...rest] = named === undefined ? all.values() : [all.get(named)];
    if (first) return work([first, ...rest.filter((manager) => manager !== undefined)], parts);
    throw new UsageError(
      named === undefined
        ? 'the configuration has no authenticator of `type: apiKey`'
        : noneNamed('apiKey authenticator', named, all.keys()),
    );
  });
}

function only(managers: readonly KeyManager[], problem: string): KeyManager {
  const [first, second] = managers;
  if (first && !second) return first;
  const names = managers.map(({ authenticator }) => authenticator).join(', ');
  throw new UsageError(`${problem}; add --authenticator with one of: ${names}`);
}

async function managerOf(id: string, managers: Managers): Promise<KeyManager> {
  if (managers.length === 1) return managers[0];
  const owners: KeyManager[] = [];
  for (const manager of managers) if (await manager.find(id)) owners.push(manager);
  if (owners.length === 0) throw noSuchKey(id);
  return only(owners, 'several authenticators have a key with that id');
}

/** Only the key goes to stdout, so that `KEY=$(postern keys create …)` works. */
function printIssued(issued: IssuedKey, { json }: Options, note: string): void {
  if (json) {
    printJson(keyJson(issued));
    return;
  }
  console.error(printable(`${note} Copy the key now: it is not shown again.`));
  console.log(issued.key);
}

function warningsFor(
  grant: Parameters<typeof keyWarnings>[0] & { readonly rateLimit?: number | null | undefined },
  { authenticator }: KeyManager,
  { apiAuthenticators, readsRateLimit }: Administration,
): string[] {
  const warnings = keyWarnings(grant, authenticator, apiAuthenticators);
  if (typeof grant.rateLimit === 'number' && !readsRateLimit)
    warnings.push('--rate-limit has no effect until a limit has the tier `{ claim: rate_limit }`');
  return warnings;
}

function create(options: Options, command: Command): Promise<void> {
  const { subject = '', name, role: roles, scope: scopes, claim: claims, rateLimit, expires } = options;
  return withManagers(command, async (managers, parts) => {
    const manager = only(managers, 'several authenticators take API keys');
    const request = { subject, name, roles, scopes, claims, rateLimit, expiresInMs: expires };
    const warnings = warningsFor(request, manager, parts);
    const issued = await manager.create(request, parts.actor);
    warn(warnings);
    printIssued(issued, options, `Created ${issued.id} for ${subject}.`);
  });
}

function list({ subject, json }: Options, command: Command): Promise<void> {
  return withManagers(command, (managers) => {
    async function* pages(): AsyncGenerator<KeyInfo[]> {
      // Short lists are joined, so that one table's columns fit them all.
      let joined: KeyInfo[] = [];
      for (const manager of managers) {
        for await (const keys of pagesOf((request) => manager.list({ subject }, request))) {
          joined = [...joined, ...keys];
          if (joined.length >= MAX_PAGE_SIZE) yield joined.splice(0);
        }
      }
      yield joined;
    }
    return json
      ? printJsonArray(pages(), keyJson)
      : printTable(
          pages(),
          COLUMNS,
          subject === undefined ? 'There are no keys.' : 'No key has this subject.',
        );
  });
}

function fileWarnings({ authenticator }: KeyInfo, { keySources }: Administration): string[] {
  const { file } = keySources.find((source) => source.authenticator === authenticator) ?? {};
  return file ? [`only this copy of ${file} has changed; deploy the file for the change to take effect`] : [];
}

function update(id: string, options: Options, command: Command): Promise<void> {
  const { clear = [] } = options;
  for (const [field, option] of CLEARABLE) {
    if (clear.includes(field) && options[option] !== undefined)
      throw new UsageError(`--clear ${field} does not go with a new value for it`);
  }
  const request = {
    name: clear.includes('name') ? null : options.name,
    roles: clear.includes('roles') ? [] : options.role,
    scopes: clear.includes('scopes') ? [] : options.scope,
    claims: options.claim,
    rateLimit: clear.includes('rate-limit') ? null : options.rateLimit,
    expiresInMs: clear.includes('expires') ? null : options.expires,
  };
  return withManagers(command, async (managers, parts) => {
    const manager = await managerOf(id, managers);
    const aboutRights = warningsFor(request, manager, parts);
    const { warnings, ...key } = await manager.update(id, request, parts.actor);
    if (options.json) printJson(keyJson(key));
    else {
      const { name, roles, scopes, claims, rateLimit, expires } = key;
      const fields = JSON.stringify({ name, roles, scopes, claims, rateLimit, expires: toSeconds(expires) });
      console.log(printable(`${id} of ${key.subject} is now ${fields}`));
    }
    warn([...aboutRights, ...warnings, ...fileWarnings(key, parts)]);
  });
}

function rotate(id: string, options: Options, command: Command): Promise<void> {
  return withManagers(command, async (managers, { actor }) => {
    const manager = await managerOf(id, managers);
    const request = { overlapMs: options.overlap, expiresInMs: options.expires };
    const { issued, old } = await manager.rotate(id, request, actor);
    printIssued(issued, options, `${issued.id} replaces ${id}, which works until ${toSeconds(old.expires)}.`);
  });
}

function revoke(id: string, { json }: Options, command: Command): Promise<void> {
  return withManagers(command, async (managers, parts) => {
    const key = await (await managerOf(id, managers)).revoke(id, parts.actor);
    warn(fileWarnings(key, parts));
    if (key.replacedBy) warn([`the key was rotated, and its successor ${key.replacedBy} is not affected`]);
    if (json) printJson(keyJson(key));
    else console.log(printable(`Revoked ${id} of ${key.subject}.`));
  });
}

export function register(program: Command): void {
  const keys = program.command('keys').description('manage API keys, in a key file or the records store');
  const subcommand = (usage: string, description: string): Command =>
    keys
      .command(usage)
      .description(description)
      .option('--authenticator <name>', 'which apiKey authenticator, if there are several')
      .option('--json', 'print one JSON value');

  subcommand('create', 'create a key and print it; it is never shown again')
    .requiredOption('--subject <subject>', "the identity's subject, such as a partner's name", single)
    .option('--name <name>', 'a display name')
    .option('--role <role>', 'a role; may repeat', collect)
    .option('--scope <scope>', 'a scope; may repeat', collect)
    .option('--claim <name=value>', 'a claim; may repeat', claimOption)
    .option('--rate-limit <requests>', "set the claim rate_limit, which a limit's tier can read", rateOption)
    .option('--expires <duration>', "the key's lifetime, such as 90d (default: no expiry)", durationOption)
    .action(create);
  subcommand('list', 'list keys, newest first')
    .option('--subject <subject>', 'only the keys of this subject', single)
    .action(list);
  subcommand(
    'update <id>',
    "change a key's name, roles, scopes, claims, rate limit or expiry; its secret stays the same",
  )
    .option('--name <name>', 'a display name')
    .option('--role <role>', 'a role; may repeat, and together they replace all roles', collect)
    .option('--scope <scope>', 'a scope; may repeat, and together they replace all scopes', collect)
    .option('--claim <name=value>', 'set a claim, or remove it with name=null; may repeat', claimOption)
    .option('--rate-limit <requests>', "set the claim rate_limit, which a limit's tier can read", rateOption)
    .option('--expires <duration>', "the key's lifetime from now, such as 90d", durationOption)
    .option('--clear <field>', `remove one of ${[...CLEARABLE.keys()].join(', ')}; may repeat`, clearOption)
    .action(update);
  subcommand('rotate <id>', 'replace a key with a new one that has the same permissions')
    .option(
      '--overlap <duration>',
      'how long the old key still works, but never beyond its own expiry (default: 24h)',
      durationOption,
    )
    .option(
      '--expires <duration>',
      "how long the new key works (default: the old one's lifetime)",
      durationOption,
    )
    .action(rotate);
  subcommand('revoke <id>', 'stop a key from working').action(revoke);
}
