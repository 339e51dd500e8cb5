// What the manual's fragments take for granted.
import { randomBytes } from 'node:crypto';

const secret = (): string => randomBytes(32).toString('base64');

/** It names no host, so a command that starts it reaches out to none. */
export const BASE = {
  version: 1,
  name: 'shop',
  authenticators: {
    users: { type: 'jwt', issuer: 'postern-dev', audience: 'shop-api', keys: { secret: secret() } },
  },
  defaults: { authenticate: 'users' },
  routes: [{ match: 'GET /health', public: true }],
};

export const VARIABLES = {
  DATABASE_URL: 'sqlite:postern.db',
  REDIS_PASSWORD: secret().replace(/\W/g, ''),
  INTROSPECTION_SECRET: secret(),
  ALERT_URL: 'http://127.0.0.1/alerts',
  ALERT_SECRET: secret(),
  CLIENT_SECRET: secret(),
  SESSION_KEY: secret(),
};

export const SECRET_FILES = { 'secrets/data-key': secret(), 'secrets/jwt-key': secret() };
