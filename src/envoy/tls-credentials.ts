import { ServerCredentials } from '@grpc/grpc-js';
import type { TlsMaterial } from '../config/server-settings.js';

/** TLS whose certificate can be replaced while the listener is open. */
export class RotatingCredentials extends ServerCredentials {
  constructor(material: TlsMaterial) {
    super({ requestCert: material.clientCa !== undefined, rejectUnauthorized: true });
    this.rotate(material);
  }

  rotate({ cert, key, clientCa }: TlsMaterial): void {
    this.updateSecureContextOptions({ cert, key, ca: clientCa });
  }

  override _equals(other: ServerCredentials): boolean {
    return other === this;
  }
}
