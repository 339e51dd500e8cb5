import { Server, ServerCredentials, type ServiceDefinition } from '@grpc/grpc-js';
import { ReflectionService } from '@grpc/reflection';
import { HealthImplementation } from 'grpc-health-check';
import { endsWithin } from '../common/maybe-promise.js';
import { formatListenAddress, type ListenAddress, type TlsMaterial } from '../config/server-settings.js';
import { AccessLogService } from './access-log.js';
import { type AuthorizationParts, AuthorizationService } from './authorization.js';
import { ACCESS_LOG, AUTHORIZATION, checkMethod, loadProtos } from './protos.js';
import { RotatingCredentials } from './tls-credentials.js';

/** Envoy's largest Check is about 360 KiB, plus any body that it buffers. */
const MAX_MESSAGE_BYTES = 4 * 1024 * 1024;
/** How long shutdown waits for the Checks that are still being decided. */
const LAST_CHECKS_MS = 5000;

const asIs = (bytes: Buffer): Buffer => bytes;

/** The gRPC listener: Check, access logs, health and reflection. */
export class GrpcServer {
  // No limit on streams or on a connection's age: Envoy retries nothing, so Checks that met either would fail.
  readonly #server = new Server({
    'grpc.enable_channelz': 0,
    'grpc.max_receive_message_length': MAX_MESSAGE_BYTES,
  });
  readonly #health = new HealthImplementation();
  readonly #authorization: AuthorizationService;
  readonly #accessLog: AccessLogService;
  #credentials: RotatingCredentials | undefined;

  constructor(parts: AuthorizationParts) {
    this.#authorization = new AuthorizationService(parts);
    this.#accessLog = new AccessLogService(parts.live, parts.reporter);
    const protos = loadProtos();
    const Check = {
      ...checkMethod<Buffer, Buffer>(protos),
      requestDeserialize: asIs,
      responseSerialize: asIs,
    };
    this.#server.addService({ Check }, { Check: this.#authorization.check });
    this.#server.addService(protos[ACCESS_LOG] as ServiceDefinition, {
      StreamAccessLogs: this.#accessLog.streamAccessLogs,
    });
    this.#health.addToServer(this.#server);
    new ReflectionService(protos).addToServer(this.#server);
    this.setReady(false);
  }

  /** When the latest Check came, by `performance.now()`. */
  get lastArrival(): number {
    return this.#authorization.lastArrival;
  }

  /** Gives the address in use, which tells the port if that was 0. */
  listen(address: ListenAddress, tls: TlsMaterial | undefined): Promise<ListenAddress> {
    this.#credentials = tls && new RotatingCredentials(tls);
    const credentials = this.#credentials ?? ServerCredentials.createInsecure();
    return new Promise((resolve, reject) => {
      this.#server.bindAsync(formatListenAddress(address), credentials, (error, port) =>
        error ? reject(error) : resolve('path' in address ? address : { ...address, port }),
      );
    });
  }

  rotateCertificate(tls: TlsMaterial): void {
    this.#credentials?.rotate(tls);
  }

  setReady(ready: boolean): void {
    for (const service of ['', AUTHORIZATION])
      this.#health.setStatus(service, ready ? 'SERVING' : 'NOT_SERVING');
  }

  async close(): Promise<void> {
    const closed = new Promise((resolve) => this.#server.tryShutdown(resolve));
    this.#accessLog.endStreams();
    if (!(await endsWithin(closed, LAST_CHECKS_MS))) this.#server.forceShutdown();
  }
}
