// A whole gRPC reply, written without grpc-js.
import { Field } from './fields.js';
import { DATA, END_HEADERS, END_STREAM, frameOf, HEADERS, STREAM_OFFSET, settingsIn } from './frames.js';
import { TABLE_BYTES } from './header-decoder.js';

/** So that a refusal fits in one frame, and in any usual window. */
export const MAX_REFUSAL_BYTES = 8192;
const GRPC_PREFIX_BYTES = 5;
const HEADER_TABLE_SIZE = 1;
const INITIAL_WINDOW_SIZE = 4;

const OPENING = new Field(':status', '200').encoded + new Field('content-type', 'application/grpc').encoded;
const CLOSING = new Field('grpc-status', '0').encoded;

export class Refusal {
  /** What it takes of the connection's window. */
  readonly windowUsed: number;
  readonly #frames: Buffer;
  readonly #starts: readonly number[];

  constructor(message: Buffer) {
    const data = Buffer.concat([Buffer.alloc(GRPC_PREFIX_BYTES), message]);
    data.writeUInt32BE(message.length, 1);
    const opening = frameOf(HEADERS, END_HEADERS, 0, OPENING);
    const body = frameOf(DATA, 0, 0, data);
    this.windowUsed = data.length;
    this.#frames = Buffer.concat([opening, body, frameOf(HEADERS, END_HEADERS | END_STREAM, 0, CLOSING)]);
    this.#starts = [0, opening.length, opening.length + body.length];
  }

  framesOn(stream: number): Buffer {
    const frames = Buffer.allocUnsafe(this.#frames.length);
    frames.set(this.#frames);
    for (const start of this.#starts) frames.writeUInt32BE(stream, start + STREAM_OFFSET);
    return frames;
  }
}

/** Whether a client's SETTINGS ask for more care than these replies take. Envoy's defaults do not. */
export function rulesOutRefusals(settings: Buffer): boolean {
  return [...settingsIn(settings)].some(
    ({ id, value }) =>
      (id === HEADER_TABLE_SIZE && value < TABLE_BYTES) ||
      (id === INITIAL_WINDOW_SIZE && value < MAX_REFUSAL_BYTES + GRPC_PREFIX_BYTES),
  );
}
