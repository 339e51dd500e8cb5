import type { Masking } from '../../common/masking.js';
import type { Identity } from '../../core/identity.js';
import type { LoggedCaller } from './replay-format.js';
import { Copier, type Path } from './replay-values.js';

/** Past this the largest claims are withheld. */
const MAX_CLAIMS_LENGTH = 6 * 1024;

export interface DescribedCaller {
  readonly caller: LoggedCaller;
  readonly withheld: readonly Path[];
}

export function describeCaller(
  identity: Identity,
  type: string,
  carrier: string,
  masking: Masking,
): DescribedCaller {
  const copier = new Copier(masking, identity.subject, carrier);
  const claims = copier.copyWithin(identity.claims, ['identity', 'claims'], MAX_CLAIMS_LENGTH);
  if (type !== 'apiKey') return { caller: { type, claims }, withheld: copier.withheld };
  const exact = <Field extends 'client' | 'roles' | 'scopes'>(field: Field): Identity[Field] | undefined =>
    copier.copy(identity[field], ['identity', field]) === identity[field] ? identity[field] : undefined;
  const caller = { type, claims, client: exact('client'), roles: exact('roles'), scopes: exact('scopes') };
  return { caller, withheld: copier.withheld };
}
