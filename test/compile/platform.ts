// A platform team's baseline, and a service under it.
import { type Files, tempFolder } from '../support/folder.js';
import { nowInSeconds, SigningKey } from '../support/tokens.js';

const STAFF_KEY = new SigningKey('HS256');

export const STAFF = {
  type: 'jwt',
  issuer: 'staff',
  audience: 'internal',
  keys: { secret: STAFF_KEY.secret },
};

export const PLATFORM = {
  version: 1,
  authenticators: { staff: STAFF },
  policies: {
    employee: { authenticators: 'staff', claims: { employee: true } },
    unused: { roles: 'Auditor' },
  },
  limits: { abuse: { requests: 2, per: '1d' } },
  always: { require: 'employee', limits: 'abuse', public: 'GET /health' },
};

export function tokenOf(claims: object, key = STAFF_KEY): string {
  return key.sign({ iss: 'staff', aud: 'internal', sub: 'ann', exp: nowInSeconds() + 3600, ...claims });
}

export const orders = (more = {}) => ({ match: '/orders', authenticate: 'staff', ...more });

/** Options for `compile`. `changes` replace whole sections of the baseline. */
export function under(changes: object = {}, files: Files = {}) {
  const folder = tempFolder(files);
  return {
    folder,
    variables: { POSTERN_BASELINE: folder.write('platform.yaml', { ...PLATFORM, ...changes }) },
  };
}
