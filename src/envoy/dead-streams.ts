// Node announces a stream a tick after its headers. Behind the gate, the frames that follow are read before that
// tick, so the stream may have been reset by then. grpc-js would throw, uncaught, if it had an error to send on it.
// This reaches into grpc-js, and a test says if that changes shape.
import type { ServerHttp2Stream } from 'node:http2';
import type { Server } from '@grpc/grpc-js';

type StreamHandler = (interceptors: unknown, stream: ServerHttp2Stream, headers: unknown) => void;

/** Must come before the server is given connections. */
export function skipDeadStreams(server: Server): void {
  const inside = server as unknown as { _streamHandler: StreamHandler };
  const handle = inside._streamHandler.bind(server);
  inside._streamHandler = (interceptors, stream, headers) => {
    if (stream.destroyed || stream.closed) stream.on('error', () => undefined).resume();
    else handle(interceptors, stream, headers);
  };
}
