import { type Command, Option } from 'commander';
import { decodeJwt } from 'jose/jwt/decode';
import { UsageError } from '../../common/errors.js';
import { noneNamed } from '../../common/suggest.js';
import { quoted } from '../../common/values.js';
import { checkApiScopes, wildcardWarnings } from '../../server/api/key-warnings.js';
import type { AuthenticatorInfo } from '../../stages/authn/index.js';
import { claimOption, collect, durationOption, printJson, single, withConfiguration } from '../options.js';
import { warn } from '../terminal.js';

const DEFAULT_LIFETIME_MS = 3_600_000;

interface Options {
  readonly subject?: string;
  readonly sub?: string;
  readonly role?: readonly string[];
  readonly scope?: readonly string[];
  readonly claim?: Readonly<Record<string, unknown>>;
  readonly ttl?: number;
  readonly authenticator?: string;
  readonly json?: boolean;
}

type Issuing = AuthenticatorInfo & { readonly issueToken: NonNullable<AuthenticatorInfo['issueToken']> };

function issuingAuthenticator(
  all: ReadonlyMap<string, AuthenticatorInfo>,
  name: string | undefined,
): Issuing {
  if (name !== undefined && !all.has(name)) {
    throw new UsageError(noneNamed('authenticator', name, all.keys()));
  }
  const found = [...all.values()].find(
    (each): each is Issuing => each.issueToken !== undefined && each.name === (name ?? each.name),
  );
  if (found) return found;
  const problem = name === undefined ? 'no authenticator can sign' : `${quoted(name)} cannot sign`;
  throw new UsageError(
    `${problem}: signing needs type jwt with keys.secret, or with a private key in keys.file`,
  );
}

async function printToken(options: Options, command: Command): Promise<void> {
  const { sub, subject = sub, role: roles = [], scope: scopes = [], claim: claims = {} } = options;
  const { ttl: lifetimeMs = DEFAULT_LIFETIME_MS } = options;
  if (!subject) throw new UsageError('the token needs a subject: add --subject NAME');
  checkApiScopes(scopes.flatMap((scope) => scope.split(' ')));
  await withConfiguration(command, async ({ authenticators, clock }) => {
    const { name, issueToken, identityFrom } = issuingAuthenticator(
      authenticators.all,
      options.authenticator,
    );
    const token = await issueToken({ subject, roles, scopes, claims, now: clock(), lifetimeMs });
    const identity = identityFrom(decodeJwt(token));
    const unread = (kind: 'roles' | 'scopes', given: readonly string[]): string[] =>
      given.length > 0 && !('code' in identity) && identity[kind].length === 0
        ? [`${quoted(name)} reads no ${kind} from this token; see its \`claims.${kind}\``]
        : [];
    warn([...wildcardWarnings({ roles, scopes }), ...unread('roles', roles), ...unread('scopes', scopes)]);
    if (options.json) printJson({ token, authenticator: name });
    else console.log(token);
  });
}

export function register(program: Command): void {
  program
    .command('token')
    .description('print a development token that this configuration accepts')
    .option('--subject <subject>', "the token's subject", single)
    .addOption(new Option('--sub <subject>', 'the same as --subject').conflicts('subject'))
    .option('--role <role>', 'a role; may repeat', collect)
    .option('--scope <scope>', 'a scope; may repeat', collect)
    .option('--claim <name=value>', 'another claim, as text or JSON; may repeat', claimOption)
    .option('--ttl <duration>', "the token's lifetime (default: 1h)", durationOption)
    .option(
      '--authenticator <name>',
      'the jwt authenticator to sign for (default: the first that has keys.secret, or a private key in keys.file)',
    )
    .option('--json', 'print one JSON value')
    .action(printToken);
}
