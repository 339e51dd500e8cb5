// A whole gRPC reply, written without grpc-js.
import { Field } from './fields.js';
import { DATA, END_HEADERS, END_STREAM, frameOf, HEADERS, settingsIn } from './frames.js';
import { TABLE_BYTES } from './header-decoder.js';

/** So that a refusal fits in one frame, and in any usual window. */
export const MAX_REFUSAL_BYTES = 8192;
const GRPC_PREFIX_BYTES = 5;
const HEADER_TABLE_SIZE = 1;
const INITIAL_WINDOW_SIZE = 4;

const OPENING = new Field(':status', '200').encoded + new Field('content-type', 'application/grpc').encoded;
const CLOSING = new Field('grpc-status', '0').encoded;

/** Gives a function that makes the reply's frames for a stream. */
export function repliesWith(message: Buffer): (stream: number) => Buffer[] {
  const data = Buffer.concat([Buffer.alloc(GRPC_PREFIX_BYTES), message]);
  data.writeUInt32BE(message.length, 1);
  const [opening, closing] = [Buffer.from(OPENING, 'latin1'), Buffer.from(CLOSING, 'latin1')];
  return (stream) => [
    frameOf(HEADERS, END_HEADERS, stream, opening),
    frameOf(DATA, 0, stream, data),
    frameOf(HEADERS, END_HEADERS | END_STREAM, stream, closing),
  ];
}

/** Whether a client's SETTINGS ask for more care than these replies take. Envoy's defaults do not. */
export function rulesOutRefusals(settings: Buffer): boolean {
  return [...settingsIn(settings)].some(
    ({ id, value }) =>
      (id === HEADER_TABLE_SIZE && value < TABLE_BYTES) ||
      (id === INITIAL_WINDOW_SIZE && value < MAX_REFUSAL_BYTES + GRPC_PREFIX_BYTES),
  );
}
