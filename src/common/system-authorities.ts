import { existsSync, readdirSync, readFileSync } from 'node:fs';
import { delimiter, join } from 'node:path';
import { rootCertificates } from 'node:tls';

/** Debian and Alpine; Red Hat; SUSE; macOS and the BSDs. */
const BUNDLES = [
  '/etc/ssl/certs/ca-certificates.crt',
  '/etc/pki/tls/certs/ca-bundle.crt',
  '/etc/ssl/ca-bundle.pem',
  '/etc/ssl/cert.pem',
];
const CERTIFICATE = /-----BEGIN CERTIFICATE-----[^-]+-----END CERTIFICATE-----/g;

/** As in OpenSSL, what cannot be read adds nothing. */
function orNone(read: () => string[] | null): string[] {
  try {
    return read() ?? [];
  } catch {
    return [];
  }
}

/** The PEM certificates that Node trusts, with those of the operating system, which Node ignores by default. */
export function systemAuthorities(): string[] {
  const { SSL_CERT_FILE, SSL_CERT_DIR = '', NODE_EXTRA_CA_CERTS } = process.env;
  const files = [
    SSL_CERT_FILE || BUNDLES.find((bundle) => existsSync(bundle)),
    NODE_EXTRA_CA_CERTS,
    ...SSL_CERT_DIR.split(delimiter).flatMap((dir) =>
      orNone(() => readdirSync(dir).map((name) => join(dir, name))),
    ),
  ];
  const found = files.flatMap((file) =>
    file ? orNone(() => readFileSync(file, 'latin1').match(CERTIFICATE)) : [],
  );
  // Most are in both lists, and each costs time and memory to parse.
  return [...new Map([...rootCertificates, ...found].map((pem) => [pem.replace(/\s/g, ''), pem])).values()];
}
