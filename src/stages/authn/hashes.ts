import { createHash, hash } from 'node:crypto';

const BEGIN = '-----BEGIN CERTIFICATE-----';
const END = '-----END CERTIFICATE-----';

export const NO_CERTIFICATE =
  'Envoy sent no client certificate; set include_peer_certificate on its ext_authz filter';

export function sha256(text: string): string {
  return hash('sha256', text, 'base64url');
}

/** The SHA-256 of the first certificate in `pem`. */
export function certificateThumbprint(
  pem: string | undefined,
  encoding: 'hex' | 'base64url',
): string | undefined {
  if (!pem) return undefined;
  const start = pem.indexOf(BEGIN);
  const end = pem.indexOf(END, start);
  if (start < 0 || end < 0) return undefined;
  return createHash('sha256')
    .update(pem.slice(start + BEGIN.length, end), 'base64')
    .digest(encoding);
}
