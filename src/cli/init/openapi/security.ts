import { quoted } from '../../../common/values.js';
import { catchImportError, type Fields, ImportError, type OpenApiDocument } from './document.js';
import type { Schemes } from './schemes.js';

const MAX_ALTERNATIVES = 64;

/** One entry of `security`: a credential, and all that it must carry. */
export interface Alternative {
  readonly authenticator: string;
  readonly scopes: readonly string[];
  readonly roles: readonly string[];
}

/** Who may call an operation. If it is not open and has no alternative, nobody may. */
export interface Access {
  readonly open: boolean;
  readonly alternatives: readonly Alternative[];
}

export const NOBODY: Access = { open: false, alternatives: [] };

function alternativeOf(requirement: Fields, document: OpenApiDocument, schemes: Schemes): Alternative {
  const names = Object.keys(requirement);
  const [first, second] = new Set(names.map((name) => schemes.authenticatorFor(name)));
  if (!first || second) {
    const all = names.map((name) => quoted(name)).join(' and ');
    throw new ImportError(`${all} are needed together, and postern checks one credential for each request`);
  }
  const [scopes, roles] = [new Set<string>(), new Set<string>()];
  for (const name of names) {
    for (const value of document.list(requirement[name] ?? undefined, `what follows ${quoted(name)}`)) {
      if (typeof value !== 'string' || value === '')
        throw new ImportError(`a scope of ${quoted(name)} is not text`);
      (schemes.takesScopes(name) ? scopes : roles).add(value);
    }
  }
  return { authenticator: first.name, scopes: [...scopes].sort(), roles: [...roles].sort() };
}

/** An alternative that cannot be expressed is left out, and `problems` says why. */
export function readSecurity(
  security: unknown,
  document: OpenApiDocument,
  schemes: Schemes,
): { access: Access; problems: string[] } {
  const requirements = document.list(security, '`security`');
  if (requirements.length > MAX_ALTERNATIVES)
    throw new ImportError(`\`security\` has more than ${MAX_ALTERNATIVES} alternatives`);
  const problems: string[] = [];
  let open = requirements.length === 0;
  const alternatives = requirements.flatMap((written) =>
    catchImportError(
      () => {
        const requirement = document.map(written, 'an entry of `security`');
        if (Object.keys(requirement).length > 0) return [alternativeOf(requirement, document, schemes)];
        open = true;
        return [];
      },
      (reason) => {
        problems.push(reason);
        return [];
      },
    ),
  );
  const distinct = new Map(alternatives.map((each) => [JSON.stringify(each), each]));
  return { access: { open, alternatives: [...distinct.values()] }, problems };
}

function carriesAll(held: Alternative, wanted: Alternative): boolean {
  return (
    held.authenticator === wanted.authenticator &&
    wanted.scopes.every((scope) => held.scopes.includes(scope)) &&
    wanted.roles.every((role) => held.roles.includes(role))
  );
}

/** Whether everyone who meets `strict` meets `lax`. */
export function implies(strict: Access, lax: Access): boolean {
  if (lax.open || strict.open) return lax.open;
  return strict.alternatives.every((held) => lax.alternatives.some((wanted) => carriesAll(held, wanted)));
}
