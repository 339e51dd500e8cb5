// HTTP/2 frames (RFC 9113). A frame is a Buffer that begins with its nine-byte header.

export const DATA = 0;
export const HEADERS = 1;
export const PRIORITY = 2;
export const RST_STREAM = 3;
export const SETTINGS = 4;
export const GOAWAY = 7;
export const WINDOW_UPDATE = 8;
export const CONTINUATION = 9;

export const END_STREAM = 0x01;
export const END_HEADERS = 0x04;
const PADDED = 0x08;
const HAS_PRIORITY = 0x20;

export const HEADER_BYTES = 9;
export const STREAM_OFFSET = 5;
/** The protocol's default, which postern never raises. */
export const MAX_PAYLOAD_BYTES = 16_384;
export const INITIAL_WINDOW_BYTES = 65_535;
export const PREFACE = Buffer.from('PRI * HTTP/2.0\r\n\r\nSM\r\n\r\n');

const PRIORITY_BYTES = 5;
const SETTING_BYTES = 6;
const WITHOUT_RESERVED_BIT = 0x7fff_ffff;

/** The peer broke the protocol or a bound, so its connection must end. */
export class ProtocolError extends Error {}

export const typeOf = (frame: Buffer): number => frame[3] as number;
export const flagsOf = (frame: Buffer): number => frame[4] as number;
export const streamOf = (frame: Buffer): number => frame.readUInt32BE(STREAM_OFFSET) & WITHOUT_RESERVED_BIT;

/** What the frame takes of its connection's window. */
export const windowUsedBy = (frame: Buffer): number =>
  typeOf(frame) === DATA ? frame.length - HEADER_BYTES : 0;

export const endsStream = (frame: Buffer): boolean =>
  typeOf(frame) <= HEADERS && (flagsOf(frame) & END_STREAM) !== 0;

/** A string's characters are its bytes. */
export function frameOf(type: number, flags: number, stream: number, payload: Buffer | string): Buffer {
  const frame = Buffer.allocUnsafe(HEADER_BYTES + payload.length);
  frame.writeUInt32BE(payload.length * 256 + type);
  frame[4] = flags;
  frame.writeUInt32BE(stream, STREAM_OFFSET);
  if (typeof payload === 'string') frame.write(payload, HEADER_BYTES, 'latin1');
  else frame.set(payload, HEADER_BYTES);
  return frame;
}

export function windowUpdate(bytes: number): Buffer {
  const payload = Buffer.allocUnsafe(4);
  payload.writeUInt32BE(bytes);
  return frameOf(WINDOW_UPDATE, 0, 0, payload);
}

export function incrementOf(frame: Buffer): number {
  if (frame.length !== HEADER_BYTES + 4) throw new ProtocolError('a WINDOW_UPDATE has the wrong size');
  return frame.readUInt32BE(HEADER_BYTES) & WITHOUT_RESERVED_BIT;
}

export function* settingsIn(frame: Buffer): Generator<{ id: number; value: number }> {
  for (let at = HEADER_BYTES; at + SETTING_BYTES <= frame.length; at += SETTING_BYTES)
    yield { id: frame.readUInt16BE(at), value: frame.readUInt32BE(at + 2) };
}

/** The piece of a header block in a HEADERS or CONTINUATION frame. */
export function fragmentOf(frame: Buffer): Buffer {
  const flags = typeOf(frame) === HEADERS ? flagsOf(frame) : 0;
  const start = HEADER_BYTES + (flags & PADDED ? 1 : 0) + (flags & HAS_PRIORITY ? PRIORITY_BYTES : 0);
  const end = frame.length - (flags & PADDED ? (frame[HEADER_BYTES] ?? 0) : 0);
  if (start > end) throw new ProtocolError('a HEADERS frame is shorter than its padding');
  return frame.subarray(start, end);
}

const NO_BYTES: Buffer = Buffer.alloc(0);

/** Cuts a stream of bytes into frames. */
export class FrameSplitter {
  readonly #onFrame: (frame: Buffer) => void;
  readonly #maxPayloadBytes: number;
  #unfinished = NO_BYTES;

  constructor(onFrame: (frame: Buffer) => void, maxPayloadBytes = Infinity) {
    this.#onFrame = onFrame;
    this.#maxPayloadBytes = maxPayloadBytes;
  }

  push(bytes: Buffer): void {
    let at = 0;
    // Only what the unfinished frame lacks is copied: first for its header, then for its payload.
    while (this.#unfinished.length > 0 && at < bytes.length) {
      const lacking = this.#lengthAt(this.#unfinished, 0) - this.#unfinished.length;
      const joined = Buffer.concat([this.#unfinished, bytes.subarray(at, at + lacking)]);
      at += lacking;
      const isWhole = joined.length === this.#lengthAt(joined, 0);
      this.#unfinished = isWhole ? NO_BYTES : joined;
      if (isWhole) this.#onFrame(joined);
    }
    while (at < bytes.length) {
      const end = at + this.#lengthAt(bytes, at);
      if (end > bytes.length) this.#unfinished = bytes.subarray(at);
      else this.#onFrame(bytes.subarray(at, end));
      at = end;
    }
  }

  /** As far as can be told yet. */
  #lengthAt(bytes: Buffer, at: number): number {
    if (at + HEADER_BYTES > bytes.length) return HEADER_BYTES;
    const payloadBytes = bytes.readUInt32BE(at) >>> 8;
    if (payloadBytes > this.#maxPayloadBytes)
      throw new ProtocolError(`a frame is larger than ${this.#maxPayloadBytes} bytes`);
    return HEADER_BYTES + payloadBytes;
  }
}
