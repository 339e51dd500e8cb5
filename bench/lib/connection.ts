// Just enough HTTP/2 to send Checks. node:http2 costs as much as the server does, so it could never overload one.
import { connect, type Socket } from 'node:net';
import { CHECK_PATH } from '../../test/support/grpc.js';

const FRAME = { data: 0, headers: 1, reset: 3, settings: 4, ping: 6, windowUpdate: 8 };
const END_STREAM = 1;
const ACK = 1;
const END_HEADERS = 4;
const FRAME_HEADER_BYTES = 9;
const DEFAULT_WINDOW = 65_535;
const WINDOW_GRANT = 2 ** 28;
const FIRST_DYNAMIC_INDEX = 62;

function frame(type: number, flags: number, stream: number, length: number): Buffer {
  const header = Buffer.allocUnsafe(FRAME_HEADER_BYTES);
  header.writeUInt32BE(length * 256 + type);
  header[4] = flags;
  header.writeUInt32BE(stream, 5);
  return header;
}

/** An HPACK literal; both texts are ASCII and shorter than 127. */
function literal(name: string, value: string, indexed: boolean): string {
  return (
    String.fromCharCode(indexed ? 0x40 : 0, name.length) + name + String.fromCharCode(value.length) + value
  );
}

/** Gets the reply's gRPC frame, or undefined if none came. */
export type OnReply = (reply: Buffer | undefined) => void;

export class Connection {
  readonly #socket: Socket;
  readonly #calls = new Map<number, { onReply: OnReply; reply?: Buffer }>();
  /** As Envoy does, headers go at once, and messages as the server's window allows. */
  readonly #unsent = new Map<number, Buffer>();
  readonly #indexedHeaders: string;
  #headers: string;
  #output: Buffer[] = [];
  #input: Buffer = Buffer.alloc(0);
  #nextStream = 1;
  #sendWindow = DEFAULT_WINDOW;
  #receiveWindow = DEFAULT_WINDOW;

  constructor(address: string, timeoutMs: number) {
    const { hostname, port } = new URL(`http://${address}`);
    const constant = Object.entries({
      ':method': 'POST',
      ':scheme': 'http',
      ':path': CHECK_PATH,
      ':authority': 'postern.local',
      te: 'trailers',
      'grpc-timeout': `${timeoutMs}m`,
      'content-type': 'application/grpc',
      'x-envoy-internal': 'true',
      'x-forwarded-for': '10.8.2.7',
      'x-envoy-expected-rq-timeout-ms': String(timeoutMs),
    });
    this.#headers = constant.map(([name, value]) => literal(name, value, true)).join('');
    this.#indexedHeaders = String.fromCharCode(
      ...constant.map((_, n) => 0x80 + FIRST_DYNAMIC_INDEX + constant.length - 1 - n),
    );
    this.#socket = connect({ host: hostname.replace(/^\[|\]$/g, ''), port: Number(port), noDelay: true });
    this.#socket.on('data', (bytes) => this.#receive(bytes));
    this.#socket.on('error', () => {});
    this.#socket.on('close', () => {
      for (const stream of [...this.#calls.keys()]) this.#end(stream);
    });
    this.#write(Buffer.from('PRI * HTTP/2.0\r\n\r\nSM\r\n\r\n'), frame(FRAME.settings, 0, 0, 0));
  }

  /** `message` is a gRPC frame of less than 16 KiB. */
  call(message: Buffer, traceparent: string, onReply: OnReply): void {
    if (this.#socket.destroyed) throw new Error('the server closed the connection');
    const stream = this.#nextStream;
    this.#nextStream += 2;
    this.#calls.set(stream, { onReply });
    this.#unsent.set(stream, message);
    const block = Buffer.from(this.#headers + literal('traceparent', traceparent, false), 'latin1');
    this.#headers = this.#indexedHeaders;
    this.#write(frame(FRAME.headers, END_HEADERS, stream, block.length), block);
    this.#sendMessages();
  }

  close(): void {
    this.#socket.destroy();
  }

  #write(...parts: Buffer[]): void {
    if (this.#output.length === 0)
      process.nextTick(() => this.#socket.write(Buffer.concat(this.#output.splice(0))));
    this.#output.push(...parts);
  }

  #sendMessages(): void {
    for (const [stream, message] of this.#unsent) {
      if (message.length > this.#sendWindow) return;
      this.#sendWindow -= message.length;
      this.#unsent.delete(stream);
      this.#write(frame(FRAME.data, END_STREAM, stream, message.length), message);
    }
  }

  #receive(bytes: Buffer): void {
    const input = this.#input.length > 0 ? Buffer.concat([this.#input, bytes]) : bytes;
    let at = 0;
    while (at + FRAME_HEADER_BYTES <= input.length) {
      const end = at + FRAME_HEADER_BYTES + input.readUIntBE(at, 3);
      if (end > input.length) break;
      this.#onFrame(
        input[at + 3],
        input[at + 4],
        input.readUInt32BE(at + 5),
        input.subarray(at + FRAME_HEADER_BYTES, end),
      );
      at = end;
    }
    this.#input = input.subarray(at);
  }

  #onFrame(type: number, flags: number, stream: number, payload: Buffer): void {
    if (type === FRAME.data) this.#onData(stream, payload);
    if (type === FRAME.reset || (type <= FRAME.headers && flags & END_STREAM)) this.#end(stream);
    if (type === FRAME.settings && !(flags & ACK)) this.#write(frame(type, ACK, 0, 0));
    if (type === FRAME.ping && !(flags & ACK)) this.#write(frame(type, ACK, 0, payload.length), payload);
    if (type === FRAME.windowUpdate && stream === 0) {
      this.#sendWindow += payload.readUInt32BE();
      this.#sendMessages();
    }
  }

  #onData(stream: number, payload: Buffer): void {
    const call = this.#calls.get(stream);
    if (call) call.reply = call.reply ? Buffer.concat([call.reply, payload]) : payload;
    this.#receiveWindow -= payload.length;
    if (this.#receiveWindow > WINDOW_GRANT) return;
    const grant = Buffer.alloc(4);
    grant.writeUInt32BE(WINDOW_GRANT);
    this.#receiveWindow += WINDOW_GRANT;
    this.#write(frame(FRAME.windowUpdate, 0, 0, grant.length), grant);
  }

  #end(stream: number): void {
    const call = this.#calls.get(stream);
    this.#calls.delete(stream);
    this.#unsent.delete(stream);
    call?.onReply(call.reply);
  }
}
