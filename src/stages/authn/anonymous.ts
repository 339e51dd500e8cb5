import type { Identity } from '../../core/identity.js';
import type { AuthenticatorInfo } from './authenticator.js';

export const ANONYMOUS: Identity = Object.freeze({
  authenticator: 'anonymous',
  roles: Object.freeze([]),
  scopes: Object.freeze([]),
  claims: Object.freeze({}),
});

export const anonymous: AuthenticatorInfo = {
  name: ANONYMOUS.authenticator,
  type: 'anonymous',
  locations: [],
  identityFrom: () => ANONYMOUS,
};
