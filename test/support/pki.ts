// A certificate authority for this process, issuing certificates as a mesh does.
import { execFileSync } from 'node:child_process';
import { mkdtempSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { programPath } from './programs.js';
import { processFolder } from './reaper.js';

export interface Certificate {
  cert: string;
  key: string;
  certFile: string;
  keyFile: string;
}

/** `web` and `shop/web` are short for spiffe://cluster.local/ns/shop/sa/web. A full ID stays as it is. */
export function spiffeId(peer: string): string {
  if (peer.startsWith('spiffe://')) return peer;
  const [account, namespace = 'shop'] = peer.split('/').reverse();
  return `spiffe://cluster.local/ns/${namespace}/sa/${account}`;
}

function create(subject: string, extraArgs: string[]): Certificate {
  const dir = mkdtempSync(join(processFolder(), 'cert-'));
  const [certFile, keyFile] = [join(dir, 'tls.crt'), join(dir, 'tls.key')];
  const request = 'req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -days 7'.split(' ');
  const output = ['-subj', subject, '-out', certFile, '-keyout', keyFile];
  execFileSync(programPath('openssl'), [...request, ...output, ...extraArgs], { stdio: 'pipe' });
  return { cert: readFileSync(certFile, 'utf8'), key: readFileSync(keyFile, 'utf8'), certFile, keyFile };
}

export class Authority {
  readonly root: Certificate;
  readonly #issued = new Map<string, Certificate>();

  constructor(name = 'cluster.local') {
    this.root = create(`/O=${name}`, []);
  }

  /** `altNames` as openssl writes them, such as `URI:spiffe://…` or `DNS:localhost`. Asked twice, gives the same. */
  issue(subject: string, altNames: string[] = []): Certificate {
    const id = JSON.stringify([subject, altNames]);
    const certificate =
      this.#issued.get(id) ??
      create(subject, [
        ...['-CA', this.root.certFile, '-CAkey', this.root.keyFile],
        ...['-addext', 'basicConstraints=critical,CA:FALSE'],
        ...(altNames.length > 0 ? ['-addext', `subjectAltName=${altNames.join(',')}`] : []),
      ]);
    this.#issued.set(id, certificate);
    return certificate;
  }

  /** A workload's certificate: see `spiffeId` for the names. */
  peer(name: string): Certificate {
    return this.issue('/O=workload', [`URI:${spiffeId(name)}`]);
  }

  /** For any TLS server on loopback. It is also the workload `api`. */
  server(): Certificate {
    return this.issue('/CN=localhost', [`URI:${spiffeId('api')}`, 'DNS:localhost', 'IP:127.0.0.1']);
  }
}

let mesh: Authority | undefined;

/** The authority that Envoy and the test client trust. `new Authority()` gives one that they do not. */
export function pki(): Authority {
  mesh ??= new Authority();
  return mesh;
}
