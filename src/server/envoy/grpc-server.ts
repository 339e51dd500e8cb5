import { format, promisify } from 'node:util';
import { Server, ServerCredentials, type ServiceDefinition, setLogger } from '@grpc/grpc-js';
import { ReflectionService } from '@grpc/reflection';
import { HealthImplementation } from 'grpc-health-check';
import { endsWithin } from '../../common/maybe-promise.js';
import type { ListenAddress } from '../../common/open-listener.js';
import { formatListenAddress, type TlsMaterial } from '../../compile/server-settings.js';
import { AccessLogService } from './access-log.js';
import { type AuthorizationParts, AuthorizationService } from './authorization.js';
import { ACCESS_LOG, AUTHORIZATION, checkMethod, loadProtos } from './protos.js';
import { RenewableTls } from './renewable-tls.js';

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
    'grpc.service_config_disable_resolution': 1,
  });
  readonly #health = new HealthImplementation();
  readonly #authorization: AuthorizationService;
  readonly #accessLog: AccessLogService;
  #tls: RenewableTls | undefined;

  constructor(parts: AuthorizationParts) {
    const protos = loadProtos();
    this.#authorization = new AuthorizationService(parts);
    this.#accessLog = new AccessLogService(parts.live, parts.reporter);
    // Check's messages are coded in check-request.ts and reply.ts.
    this.#server.addService(
      { Check: { ...checkMethod(protos), requestDeserialize: asIs, responseSerialize: asIs } },
      { Check: this.#authorization.check },
    );
    this.#server.addService(protos[ACCESS_LOG] as ServiceDefinition, {
      StreamAccessLogs: this.#accessLog.streamAccessLogs,
    });
    this.#health.addToServer(this.#server);
    new ReflectionService(protos).addToServer(this.#server);
    this.setReady(false);
    // grpc-js would write plain text to stderr.
    setLogger({ error: (...words) => parts.live.current.log.debug({ from: 'grpc-js' }, format(...words)) });
  }

  /** When the latest Check came, by `performance.now()`. */
  get lastArrival(): number {
    return this.#authorization.lastArrival;
  }

  setReady(ready: boolean): void {
    for (const service of ['', AUTHORIZATION])
      this.#health.setStatus(service, ready ? 'SERVING' : 'NOT_SERVING');
  }

  /** Gives the address in use, which tells the port if that was 0. */
  async listen(address: ListenAddress, tls: TlsMaterial | undefined): Promise<ListenAddress> {
    this.#tls = tls && new RenewableTls(tls);
    const bind = promisify(this.#server.bindAsync.bind(this.#server));
    const target = 'path' in address ? `unix:${address.path}` : `dns:${formatListenAddress(address)}`;
    const port = await bind(target, this.#tls?.credentials ?? ServerCredentials.createInsecure());
    return 'path' in address ? address : { ...address, port };
  }

  rotateCertificate(tls: TlsMaterial): void {
    this.#tls?.renew(tls);
  }

  async close(): Promise<void> {
    const closed = new Promise((resolve) => this.#server.tryShutdown(resolve));
    this.#accessLog.endStreams();
    if (!(await endsWithin(closed, LAST_CHECKS_MS))) this.#server.forceShutdown();
  }
}
