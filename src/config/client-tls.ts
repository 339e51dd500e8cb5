import { createSecureContext } from 'node:tls';
import { messageOf } from '../common/errors.js';
import type { ClientTls } from '../common/http-agents.js';
import { loadHttpAgents } from '../common/http-client.js';
import type { Build, Service } from './build.js';
import { text } from './schemas.js';
import type { Setting } from './setting.js';

export type { ClientTls };

/** Spread it into the schema of whatever calls a URL. */
export const clientTlsShape = {
  ca: text
    .optional()
    .describe("The certificates to trust in place of the system's: a PEM file, or PEM text."),
  cert: text.optional().describe('A client certificate, with its chain: a PEM file, or PEM text.'),
  key: text.optional().describe("That certificate's private key: a PEM file, or PEM text."),
};

export const CLIENT_TLS_KEYS = ['ca', 'cert', 'key'] as const;

const agentLoader = (): Service => ({ start: () => loadHttpAgents().then(() => undefined) });

function readPem(setting: Setting): string | undefined {
  const { value } = setting;
  if (typeof value !== 'string' || value === '') return undefined;
  return value.includes('-----BEGIN') ? value : setting.readFile(value);
}

function checkKeyPair(setting: Setting, cert: string, key: string): void {
  try {
    createSecureContext({ cert, key });
  } catch (error) {
    setting.mistake(
      `needs a PEM certificate in \`cert\`, and its unencrypted key in \`key\`: ${messageOf(error)}`,
    );
  }
}

/**
 * Reads `ca`, `cert` and `key` under `setting`, for `callHttp`. It is plain data, fit for a key of `build.keep`.
 * Call it for every configured call, since it also has the HTTP client loaded before postern is ready.
 */
export function compileClientTls(setting: Setting, build: Build): ClientTls | undefined {
  build.keep(['http agents'], agentLoader);
  if (!CLIENT_TLS_KEYS.some((key) => setting.has(key))) return undefined;
  const [ca, cert, key] = CLIENT_TLS_KEYS.map((part) => readPem(setting.at(part)));
  if (ca?.includes('-----BEGIN CERTIFICATE-----') === false)
    setting.at('ca').mistake('contains no PEM certificate');
  if (setting.has('cert') !== setting.has('key')) setting.mistake('`cert` and `key` go together');
  if (cert !== undefined && key !== undefined) checkKeyPair(setting, cert, key);
  return { ca, cert, key };
}
