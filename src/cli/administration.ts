import { userInfo } from 'node:os';
import type { Command } from 'commander';
import { Masking } from '../common/masking.js';
import { quoted } from '../common/values.js';
import { topShape } from '../compile/schema.js';
import type { Build } from '../config/build.js';
import type { Setting } from '../config/setting.js';
import { type Log, silentLog } from '../core/environment.js';
import { type Audit, auditSchema, compileAudit } from '../observers/audit/index.js';
import { logSchema } from '../observers/telemetry/log-settings.js';
import { type KeySource, keySourcesOf } from '../stores/api-keys/sources.js';
import type { Actor } from '../stores/records/event.js';
import { compileRecords, type Records } from '../stores/records/index.js';
import type { ConfiguredAuthenticators } from '../stores/records/revoked-subject.js';
import { withCompiled } from './options.js';

/** What `keys`, `revoke` and `audit` work with. */
export interface Administration {
  /** The service's. */
  readonly name: string;
  readonly records: Records | undefined;
  readonly audit: Audit;
  /** The kinds of decision in `audit.store`. */
  readonly stored: readonly string[];
  readonly masking: Masking;
  readonly authenticators: ConfiguredAuthenticators;
  readonly keySources: readonly KeySource[];
  /** Those of `api.authenticate`. */
  readonly apiAuthenticators: readonly string[];
  /** Whether any setting names the claim that a key's rate limit becomes. */
  readonly readsRateLimit: boolean;
  readonly actor: Actor;
}

/** So that revoking a credential takes the database's URL, and none of the sidecar's other secrets. */
export const NEEDED_SETTINGS =
  /^(?:version|name|records|audit|log|authenticators\/[^/]+\/(?:type|file))(?:\/|$)/;

/** An event that could not be stored ends up here. */
export const stderrLog: Log = {
  ...silentLog,
  error: (fields, message) => console.error(`warning: ${message}: ${JSON.stringify(fields)}`),
};

function localUser(): string {
  try {
    return process.env.SUDO_USER || userInfo().username;
  } catch {
    // A container's user often has no name.
    return `uid-${process.getuid?.()}`;
  }
}

/** Only those that are written out, since these commands do without most variables. */
function issuersOf(authenticator: Setting): string[] {
  const written = authenticator
    .at('issuer')
    .items()
    .map(({ value }) => value);
  return written.filter((value): value is string => typeof value === 'string' && !value.includes('${'));
}

export async function compileSections(
  root: Setting,
  environment: Omit<Build, 'name'>,
): Promise<Administration> {
  root.at('version').parse(topShape.version);
  const build: Build = { ...environment, name: root.at('name').parse(topShape.name) ?? '' };
  const masking = new Masking(root.at('log').parse(logSchema)?.mask);
  const records = await compileRecords(root.at('records'), build);
  const section = root.at('authenticators');
  return {
    name: build.name,
    records,
    audit: compileAudit(root.at('audit'), { build, records, masking }),
    stored: auditSchema.safeParse(root.at('audit').value).data?.store ?? ['failures'],
    masking,
    authenticators: new Map(
      section
        .entries()
        .map(([name, each]) => [name, { type: String(each.at('type').value), issuers: issuersOf(each) }]),
    ),
    keySources: keySourcesOf(section, root.has('records')),
    apiAuthenticators: root
      .at('api')
      .at('authenticate')
      .items()
      .map(({ value }) => String(value)),
    readsRateLimit: /\brate_limit\b/.test(JSON.stringify(root.value)),
    actor: { subject: process.env.POSTERN_ACTOR || `cli:${localUser()}`, userAgent: 'postern command' },
  };
}

/** A wrong `name` or SQLite path is no error: it opens an empty store, which no sidecar reads. */
export async function storeWarnings({ name, records }: Administration): Promise<string[]> {
  if (!records || (await (await records.store.queries()).events.hasServer())) return [];
  return [
    `no postern named ${quoted(name)} has used this database; if one is running, check \`name\` and \`records.url\``,
  ];
}

/** Compiles only the sections that these commands use, so the first key can be made before its file exists. */
export function administer(command: Command, work: (parts: Administration) => Promise<void>): Promise<void> {
  return withCompiled(command, compileSections, work, {
    log: stderrLog,
    needs: (path) => NEEDED_SETTINGS.test(path.join('/')),
  });
}
