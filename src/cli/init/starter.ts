import { randomBytes } from 'node:crypto';

export const DEVELOPMENT_SECRET_FILE = 'secrets/dev-secret';

/** A file to create beside the configuration. */
export interface NewFile {
  readonly path: string;
  readonly text: string;
  readonly mode?: number;
}

/** A secret of this machine's own, in a folder that git ignores. */
export function developmentSecretFiles(): NewFile[] {
  return [
    { path: 'secrets/.gitignore', text: '*\n' },
    { path: DEVELOPMENT_SECRET_FILE, text: `${randomBytes(48).toString('base64url')}\n`, mode: 0o600 },
  ];
}

export const EMPTY_KEY_FILE: NewFile = {
  path: 'keys.yaml',
  text: '# Hashes of API keys. `postern keys create --subject NAME` adds one.\nversion: 1\nkeys: []\n',
};

export function starterConfiguration(name: string): string {
  return `version: 1
name: ${JSON.stringify(name)}

authenticators:
  # For development: \`postern token\` signs with this secret. In production, name your
  # provider as the issuer and remove \`keys\`; its keys are then found by OIDC discovery.
  users:
    type: jwt
    issuer: postern-dev
    audience: ${JSON.stringify(name)}
    keys: { secret: "\${file:${DEVELOPMENT_SECRET_FILE}}" }
  partners:
    type: apiKey
    file: ${EMPTY_KEY_FILE.path}

policies:
  admin: { roles: Admin }

limits:
  api: { requests: 100, per: 1m }

defaults:
  authenticate: [users, partners]
  limits: [api]

# The most specific route wins. A request that matches none is refused.
routes:
  - { match: GET /health, public: true, skipLimits: [api] }
  - { match: "/admin/{**rest}", require: [admin] }
  - { match: "/api/{**rest}" }
`;
}
