import { createSecureContext } from 'node:tls';
import * as z from 'zod';
import { isLoopback, withoutBrackets } from '../common/addresses.js';
import { messageOf } from '../common/errors.js';
import type { ListenAddress } from '../common/open-listener.js';
import { duration, parsedText, text } from '../config/schemas.js';
import type { Setting } from '../config/setting.js';

export const ADDRESS_FORMS = 'HOST:PORT, such as 127.0.0.1:9191, :PORT for every address, or unix:PATH';

export function parseListenAddress(written: string): ListenAddress | undefined {
  const path = /^unix:(?:\/\/(?=\/))?(.+)$/.exec(written)?.[1];
  if (path !== undefined) return { path };
  const [, host, port] = /^(\[[\da-fA-F:.]+\]|[\w.-]*):(\d{1,5})$/.exec(written) ?? [];
  if (host === undefined || Number(port) > 65_535) return undefined;
  return { host: withoutBrackets(host), port: Number(port) };
}

export function formatListenAddress(address: ListenAddress): string {
  if ('path' in address) return `unix:${address.path}`;
  return `${address.host.includes(':') ? `[${address.host}]` : address.host}:${address.port}`;
}

export const listenAddress = parsedText(parseListenAddress, `must be ${ADDRESS_FORMS}`);

/** A socket's path is relative to the file that names it. */
export function resolveListenAddress(setting: Setting, address: ListenAddress): ListenAddress {
  return 'path' in address ? { path: setting.resolvePath(address.path) } : address;
}

const tlsSchema = z.strictObject({
  cert: text.describe('A PEM file with the certificate chain.'),
  key: text.describe('A PEM file with the private key.'),
  clientCa: text
    .optional()
    .describe(
      'A PEM file with a certificate authority. If it is set, callers need a client certificate from that authority.',
    ),
});

export const serverSchema = z
  .strictObject({
    grpc: listenAddress
      .prefault('127.0.0.1:9191')
      .describe(
        'Where postern serves Checks, access logs, gRPC health and reflection: HOST:PORT, :PORT for every address, or unix:PATH.',
      ),
    health: listenAddress
      .prefault('127.0.0.1:9192')
      .describe('Where postern serves /healthz, /readyz, /metrics and /.well-known/jwks.json.'),
    drain: duration({ max: 3_600_000 })
      .prefault('10s')
      .describe('The longest time that postern keeps serving after SIGTERM, up to 1h.'),
    tls: tlsSchema.optional().describe('TLS for the gRPC listener.'),
  })
  .prefault({})
  .describe('The listeners. A changed address needs a restart.');

/** PEM texts. */
export interface TlsMaterial {
  readonly cert: string;
  readonly key: string;
  readonly clientCa: string | undefined;
}

export interface ServerSettings {
  readonly grpc: ListenAddress;
  readonly health: ListenAddress;
  readonly drain: number;
  readonly tls: TlsMaterial | undefined;
}

function readTls(setting: Setting, files: z.output<typeof tlsSchema>): TlsMaterial | undefined {
  const [cert, key] = [setting.at('cert').readFile(files.cert), setting.at('key').readFile(files.key)];
  const clientCa = files.clientCa === undefined ? undefined : setting.at('clientCa').readFile(files.clientCa);
  if (clientCa?.includes('BEGIN CERTIFICATE') === false)
    setting.at('clientCa').mistake('contains no PEM certificate');
  if (cert === undefined || key === undefined) return undefined;
  if (!cert.trim() || !key.trim()) return setting.mistake('the certificate or the key is empty');
  try {
    createSecureContext({ cert, key, ca: clientCa });
    return { cert, key, clientCa };
  } catch (error) {
    return setting.mistake(`the certificate and key cannot be used: ${messageOf(error)}`);
  }
}

export function isExposed(address: ListenAddress): boolean {
  return 'host' in address && !isLoopback(address.host);
}

export function compileServer(setting: Setting): ServerSettings {
  const { grpc, health, drain, tls } = setting.parse(serverSchema) ?? serverSchema.parse(undefined);
  if (isExposed(grpc) && !setting.has('tls')) {
    setting
      .at('grpc')
      .warn(
        'is off loopback without `tls`: whoever reaches it can pose as any peer, unless a mesh guards the port',
      );
  }
  return {
    grpc: resolveListenAddress(setting.at('grpc'), grpc),
    health: resolveListenAddress(setting.at('health'), health),
    drain,
    tls: tls && readTls(setting.at('tls'), tls),
  };
}
