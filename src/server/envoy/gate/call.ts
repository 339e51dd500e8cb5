import { CHECK_PATH } from '../protos.js';
import { Field } from './fields.js';
import {
  DATA,
  END_HEADERS,
  END_STREAM,
  endsStream,
  frameOf,
  HEADER_BYTES,
  HEADERS,
  MAX_PAYLOAD_BYTES,
  typeOf,
} from './frames.js';

const TIMEOUT = 'grpc-timeout';
const MS_PER_UNIT: Readonly<Record<string, number>> = { H: 3.6e6, M: 6e4, S: 1000, m: 1, u: 1e-3, n: 1e-6 };
/** A wait shorter than this share of the timeout is not worth a new header. */
const NEGLIGIBLE_WAIT = 0.05;
/** Eight digits. */
const MAX_TIMEOUT_MS = 99_999_999;

/** Envoy sends these and nothing reads them. Node would put each in V8's old space, at a tenth of a Check's cost. */
const UNREAD = new Set(['te', 'x-envoy-internal', 'x-envoy-expected-rq-timeout-ms', 'x-forwarded-for']);

/** One frame. Metadata that does not fit in it is left out, which can cost a trace its parent and no more. */
export function headersFrame(stream: number, fields: readonly Field[], isLast: boolean): Buffer {
  let block = '';
  for (const field of fields) {
    if (!UNREAD.has(field.name) && block.length + field.encoded.length <= MAX_PAYLOAD_BYTES)
      block += field.encoded;
  }
  return frameOf(HEADERS, END_HEADERS | (isLast ? END_STREAM : 0), stream, block);
}

/** NaN if it is not valid, which grpc-js will tell the caller. */
function millisecondsOf(timeout: string): number {
  return Number(timeout.slice(0, -1)) * (MS_PER_UNIT[timeout.slice(-1)] ?? Number.NaN);
}

/** A call that grpc-js has not seen yet. */
export class Call {
  readonly stream: number;
  readonly arrival: number;
  readonly timeoutMs: number = Infinity;
  /** The frames that followed its headers. */
  frames: Buffer[] = [];
  bytes = 0;
  readonly #fields: readonly Field[];
  readonly #isCheck: boolean = false;
  readonly #isEmpty: boolean;
  #isWhole = false;

  constructor(stream: number, fields: readonly Field[], isEmpty: boolean, arrival: number) {
    this.stream = stream;
    this.arrival = arrival;
    this.#fields = fields;
    this.#isEmpty = isEmpty;
    for (const field of fields) {
      const { name, value } = field;
      this.bytes += field.size;
      if (name === ':path') this.#isCheck = value === CHECK_PATH;
      else if (name === TIMEOUT) this.timeoutMs = millisecondsOf(value) || Infinity;
    }
  }

  /** Only such a call may be refused. */
  get isWholeCheck(): boolean {
    return this.#isCheck && this.#isWhole;
  }

  /** The message's first part, and usually all of it. */
  get firstBytes(): Buffer | undefined {
    return this.frames.find((frame) => typeOf(frame) === DATA)?.subarray(HEADER_BYTES);
  }

  add(frame: Buffer): void {
    // There is usually one, and the first push would make room for seventeen.
    if (this.frames.length === 0) this.frames = [frame];
    else this.frames.push(frame);
    this.bytes += frame.length;
    this.#isWhole ||= endsStream(frame);
  }

  /** Its headers for grpc-js, with what is left of its timeout. */
  headersAt(now: number): Buffer {
    const waited = now - this.arrival;
    if (waited <= this.timeoutMs * NEGLIGIBLE_WAIT)
      return headersFrame(this.stream, this.#fields, this.#isEmpty);
    const leftMs = Math.min(MAX_TIMEOUT_MS, Math.max(0, Math.floor(this.timeoutMs - waited)));
    const fields = this.#fields.map((field) =>
      field.name === TIMEOUT ? new Field(TIMEOUT, `${leftMs}m`) : field,
    );
    return headersFrame(this.stream, fields, this.#isEmpty);
  }
}
