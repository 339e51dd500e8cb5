import { setTimeout as sleep } from 'node:timers/promises';
import type { ServiceDefinition } from '@grpc/grpc-js';
// Not from the package's index, which would load its client too.
import { Server } from '@grpc/grpc-js/build/src/server.js';
import { ServerCredentials } from '@grpc/grpc-js/build/src/server-credentials.js';
import { messageOf } from '../../common/errors.js';
import { endsWithin } from '../../common/maybe-promise.js';
import type { ListenAddress } from '../../common/open-listener.js';
import type { TlsMaterial } from '../../compile/server-settings.js';
import { signatureBacklog } from '../../stages/authn/jwt/signature.js';
import { AccessLogService } from './access-log.js';
import { type AuthorizationParts, AuthorizationService } from './authorization.js';
import { addDeferred } from './deferred-service.js';
import { GatedConnection, type GateRules } from './gate/connection.js';
import { Turns } from './gate/turns.js';
import { Listener } from './listener.js';
import { prepareNewStreams } from './new-streams.js';
import { ACCESS_LOG, CHECK_PATH, loadProtos } from './protos.js';
import { Regulars } from './regulars.js';
import { Shedding } from './shedding.js';
import { addHealth, addReflection } from './standard-services.js';

/** Envoy's largest Check is about 360 KiB, plus any body that it buffers. */
const MAX_MESSAGE_BYTES = 4 * 1024 * 1024;
/** How long shutdown waits for the Checks that are still being decided. */
const LAST_CHECKS_MS = 5000;
/** How long it waits before that for the lines to empty, which under overload they may never do. */
const LAST_IN_LINE_MS = 1000;
const LINE_POLL_MS = 5;

const asIs = (bytes: Buffer): Buffer => bytes;

/** Its messages are coded in check-request.ts and reply.ts. */
const CHECK = {
  path: CHECK_PATH,
  requestStream: false,
  responseStream: false,
  requestSerialize: asIs,
  requestDeserialize: asIs,
  responseSerialize: asIs,
  responseDeserialize: asIs,
};
const STREAM_ACCESS_LOGS = {
  path: `/${ACCESS_LOG}/StreamAccessLogs`,
  requestStream: true,
  responseStream: false,
};

/** The gRPC listener: Check, access logs, health and reflection. */
export class GrpcServer {
  // No limit on streams or on a connection's age: Envoy retries nothing, so Checks that met either would fail.
  readonly #server = new Server({
    'grpc.enable_channelz': 0,
    'grpc.max_receive_message_length': MAX_MESSAGE_BYTES,
  });
  readonly setReady = addHealth(this.#server);
  readonly #authorization: AuthorizationService;
  readonly #accessLog: AccessLogService;
  readonly #shedding: Shedding;
  readonly #listener: Listener;
  readonly #connections = new Set<GatedConnection>();

  constructor(parts: AuthorizationParts, turns = new Turns(signatureBacklog)) {
    const regulars = new Regulars();
    this.#authorization = new AuthorizationService(parts, regulars);
    this.#accessLog = new AccessLogService(parts.live, parts.reporter);
    this.#server.addService({ Check: CHECK }, { Check: this.#authorization.check });
    addDeferred(this.#server, [STREAM_ACCESS_LOGS], (host) =>
      host.addService(loadProtos()[ACCESS_LOG] as ServiceDefinition, {
        StreamAccessLogs: this.#accessLog.streamAccessLogs,
      }),
    );
    addReflection(this.#server);
    prepareNewStreams(this.#server);

    this.#shedding = new Shedding(parts.live, parts.reporter);
    const rules: GateRules = {
      turns,
      isRegular: (check) => regulars.recognize(check),
      refuse: () => this.#shedding.refuse(),
      onFault: (error) =>
        parts.live.current.log.warn({ error: messageOf(error) }, 'a gRPC connection was closed'),
    };
    // The listener ends any TLS.
    const injector = this.#server.createConnectionInjector(ServerCredentials.createInsecure());
    this.#listener = new Listener((socket) => {
      const connection = new GatedConnection(socket, rules);
      this.#connections.add(connection);
      socket.on('close', () => this.#connections.delete(connection));
      injector.injectConnection(connection.inner);
    });
  }

  /** When the latest Check came, by `performance.now()`. */
  get lastArrival(): number {
    return this.#authorization.lastArrival;
  }

  get isShedding(): boolean {
    return this.#shedding.isUnderWay;
  }

  /** Gives the address in use, which tells the port if that was 0. */
  listen(address: ListenAddress, tls: TlsMaterial | undefined): Promise<ListenAddress> {
    return this.#listener.open(address, tls);
  }

  rotateCertificate(tls: TlsMaterial): void {
    this.#listener.rotateCertificate(tls);
  }

  async close(): Promise<void> {
    // On Node 24, `tryShutdown` does not wait for connections that were injected.
    const closed = this.#listener.close();
    await this.#emptyLines();
    this.#server.tryShutdown(() => undefined);
    this.#accessLog.endStreams();
    if (!(await endsWithin(closed, LAST_CHECKS_MS))) this.#server.forceShutdown();
    this.#shedding.endBatch();
  }

  /** The GOAWAY disowns every call that grpc-js has not seen. */
  async #emptyLines(): Promise<void> {
    const end = performance.now() + LAST_IN_LINE_MS;
    while (performance.now() < end && [...this.#connections].some(({ holdsCalls }) => holdsCalls))
      await sleep(LINE_POLL_MS);
  }
}
