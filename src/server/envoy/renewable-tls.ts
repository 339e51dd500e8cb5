import { experimental, type ServerCredentials } from '@grpc/grpc-js';
import type { TlsMaterial } from '../../compile/server-settings.js';

type CaListener = experimental.CaCertificateUpdateListener;
type IdentityListener = experimental.IdentityCertificateUpdateListener;

/** Gives grpc-js the listener's certificates, and new ones without closing a connection. */
export class RenewableTls implements experimental.CertificateProvider {
  readonly credentials: ServerCredentials;
  readonly #caListeners = new Set<CaListener>();
  readonly #identityListeners = new Set<IdentityListener>();
  #material: TlsMaterial;

  constructor(material: TlsMaterial) {
    const checksClients = material.clientCa !== undefined;
    this.#material = material;
    this.credentials = experimental.createCertificateProviderServerCredentials(
      this,
      checksClients ? this : null,
      checksClients,
    );
  }

  /** Whether clients need a certificate is fixed when the listener opens, so a CA that is taken away stays. */
  renew(material: TlsMaterial): void {
    this.#material = { ...material, clientCa: material.clientCa ?? this.#material.clientCa };
    this.#publish();
  }

  addCaCertificateListener(listener: CaListener): void {
    this.#caListeners.add(listener);
    this.#publish();
  }

  addIdentityCertificateListener(listener: IdentityListener): void {
    this.#identityListeners.add(listener);
    this.#publish();
  }

  removeCaCertificateListener(listener: CaListener): void {
    this.#caListeners.delete(listener);
  }

  removeIdentityCertificateListener(listener: IdentityListener): void {
    this.#identityListeners.delete(listener);
  }

  /** Later, since grpc-js hears only of what is published after it has finished subscribing. */
  #publish(): void {
    process.nextTick(() => {
      const { cert, key, clientCa } = this.#material;
      for (const listener of this.#caListeners)
        listener(clientCa === undefined ? null : { caCertificate: Buffer.from(clientCa) });
      for (const listener of this.#identityListeners)
        listener({ certificate: Buffer.from(cert), privateKey: Buffer.from(key) });
    });
  }
}
