// What must be done to a stream before grpc-js takes it. This reaches into grpc-js, and tests say if that changes shape.
import type {
  Http2Session,
  OutgoingHttpHeaders,
  ServerHttp2Stream,
  ServerStreamResponseOptions,
} from 'node:http2';
import type { Server } from '@grpc/grpc-js';

type StreamHandler = (interceptors: unknown, stream: ServerHttp2Stream, headers: unknown) => void;

/** With the default of 64 KiB, the gate could pass only 30 Checks in three turns: too few while a reload slows those. */
const WINDOW_BYTES = 512 * 1024;

const widened = new WeakSet<Http2Session>();

function widenOnce(session: Http2Session): void {
  if (widened.has(session)) return;
  widened.add(session);
  session.setLocalWindowSize(WINDOW_BYTES);
}

/** Node 20 copies these options and adds any that are missing, which gives every call a hidden class of its own. */
function respondLeanly(
  this: ServerHttp2Stream,
  headers: OutgoingHttpHeaders | undefined,
  { endStream = false, waitForTrailers = false }: ServerStreamResponseOptions = {},
): void {
  // No gRPC client reads the date.
  Object.getPrototypeOf(this).respond.call(this, headers, { endStream, waitForTrailers, sendDate: false });
}

/** Must come before the server is given connections. */
export function prepareNewStreams(server: Server): void {
  const inside = server as unknown as { _streamHandler: StreamHandler };
  const handle = inside._streamHandler.bind(server);
  inside._streamHandler = (interceptors, stream, headers) => {
    // Node announces a stream a tick after its headers, by when the gate may have passed its reset too.
    // grpc-js would throw, uncaught, if it had an error to send on it.
    if (stream.destroyed || stream.closed || !stream.session || stream.session.destroyed) {
      stream.on('error', () => undefined).resume();
      return;
    }
    widenOnce(stream.session);
    stream.respond = respondLeanly;
    handle(interceptors, stream, headers);
  };
}
