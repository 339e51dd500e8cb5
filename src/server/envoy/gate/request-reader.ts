import type { Field } from './fields.js';
import {
  CONTINUATION,
  END_HEADERS,
  endsStream,
  FrameSplitter,
  flagsOf,
  fragmentOf,
  HEADERS,
  MAX_PAYLOAD_BYTES,
  PREFACE,
  ProtocolError,
  streamOf,
  typeOf,
} from './frames.js';
import { HeaderDecoder } from './header-decoder.js';

/** Of one call's metadata. The request's own headers travel in the message. */
const MAX_HEADER_BLOCK_BYTES = 256 * 1024;

export interface RequestListener {
  onHeaders(stream: number, fields: Field[], isLast: boolean): void;
  onFrame(frame: Buffer): void;
}

/** Reads what a client sends: the preface, then header blocks and other frames. Throws ProtocolError. */
export class RequestReader {
  readonly #listener: RequestListener;
  readonly #splitter = new FrameSplitter((frame) => this.#read(frame), MAX_PAYLOAD_BYTES);
  readonly #decoder = new HeaderDecoder();
  #prefaceRead = 0;
  /** A header block that has not ended. */
  #block: { readonly frames: [Buffer, ...Buffer[]]; bytes: number } | undefined;

  constructor(listener: RequestListener) {
    this.#listener = listener;
  }

  push(bytes: Buffer): void {
    this.#splitter.push(this.#prefaceRead < PREFACE.length ? this.#afterPreface(bytes) : bytes);
  }

  #afterPreface(bytes: Buffer): Buffer {
    const expected = PREFACE.subarray(this.#prefaceRead, this.#prefaceRead + bytes.length);
    if (!expected.equals(bytes.subarray(0, expected.length)))
      throw new ProtocolError('it does not speak plain HTTP/2; check its protocol and TLS settings');
    this.#prefaceRead += expected.length;
    return bytes.subarray(expected.length);
  }

  #read(frame: Buffer): void {
    const type = typeOf(frame);
    if (this.#block || type === CONTINUATION) this.#continueBlock(frame);
    else if (type !== HEADERS) this.#listener.onFrame(frame);
    else if (flagsOf(frame) & END_HEADERS) this.#endBlock(frame, fragmentOf(frame));
    else this.#block = { frames: [frame], bytes: frame.length };
  }

  #continueBlock(frame: Buffer): void {
    const block = this.#block;
    if (!block || typeOf(frame) !== CONTINUATION || streamOf(frame) !== streamOf(block.frames[0]))
      throw new ProtocolError('a header block is out of order');
    block.frames.push(frame);
    block.bytes += frame.length;
    if (block.bytes > MAX_HEADER_BLOCK_BYTES)
      throw new ProtocolError(`a call's metadata is larger than ${MAX_HEADER_BLOCK_BYTES} bytes`);
    if (!(flagsOf(frame) & END_HEADERS)) return;
    this.#block = undefined;
    this.#endBlock(block.frames[0], Buffer.concat(block.frames.map(fragmentOf)));
  }

  #endBlock(first: Buffer, block: Buffer): void {
    this.#listener.onHeaders(streamOf(first), this.#decoder.decode(block), endsStream(first));
  }
}
