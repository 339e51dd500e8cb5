// The gate stands between a socket and grpc-js, which cannot refuse a call for much less than it costs to allow one.
// It holds calls in a line, lets them through at the pace that they are served, and refuses the Checks that have
// waited too long. Every other answer, and so every allow, comes from grpc-js.
import type { Socket } from 'node:net';
import { Duplex } from 'node:stream';
import { Call, headersFrame } from './call.js';
import type { Field } from './fields.js';
import {
  FrameSplitter,
  GOAWAY,
  incrementOf,
  PREFACE,
  PRIORITY,
  RST_STREAM,
  SETTINGS,
  streamOf,
  typeOf,
  WINDOW_UPDATE,
} from './frames.js';
import { Lane } from './lane.js';
import { Line, MAX_WAITING_BYTES } from './line.js';
import { type Refusal, rulesOutRefusals } from './refusal.js';
import { RequestReader } from './request-reader.js';
import type { Contender, Turns } from './turns.js';

/** Wider than a full line, or a backlog would wait in Envoy, unseen. */
const CLIENT_WINDOW_BYTES = 2 * MAX_WAITING_BYTES;
const SERVER_WINDOW_BYTES = 1024 * 1024;
/** Passed on, and not read by the server yet. No window bounds frames other than DATA. */
const MAX_UNREAD_BYTES = 1024 * 1024;

export interface GateRules {
  readonly turns: Turns;
  isRegular(message: Buffer): boolean;
  /** Counts a Check as refused and gives its answer, unless none may be refused. */
  refuse(): Refusal | undefined;
  /** The connection has been closed for it. */
  onFault(error: unknown): void;
}

const bytesOf = (frames: Buffer[]): Buffer =>
  frames.length === 1 ? (frames[0] as Buffer) : Buffer.concat(frames);

export class GatedConnection implements Contender {
  /** What grpc-js takes for the socket. */
  readonly inner: Duplex;
  readonly #socket: Socket;
  readonly #rules: GateRules;
  readonly #line: Line;
  readonly #toServer = new Lane(CLIENT_WINDOW_BYTES);
  readonly #toClient = new Lane(SERVER_WINDOW_BYTES);
  #lastArrived = 0;
  #lastAdmitted = 0;
  #readAt = 0;
  #mayRefuse = true;
  #isLaneBlocked = false;
  #isServerBehind = false;
  /** Set from when the server has ended until the client has been sent all that it wrote. */
  #onEnded: (() => void) | undefined;
  /** Its SETTINGS must be the first frame that the server gets. */
  #clientHasSpoken = false;

  constructor(socket: Socket, rules: GateRules) {
    this.#socket = socket;
    this.#rules = rules;
    this.#line = new Line({
      isRegular: ({ firstBytes }) => firstBytes !== undefined && rules.isRegular(firstBytes),
      refuse: (call) => this.#refuse(call),
    });
    const replies = new FrameSplitter((frame) => this.#onServerFrame(frame));
    this.inner = new Duplex({
      read: () => {
        if (!this.#isServerBehind) return;
        this.#isServerBehind = false;
        setImmediate(this.#proceed);
      },
      writev: (chunks, written) => {
        this.#guarded(() => {
          replies.push(bytesOf(chunks.map(({ chunk }) => chunk)));
          this.#sendToClient();
        });
        // Node's HTTP/2 must not be given input while it is writing.
        if (this.#hasWorkForServer) setImmediate(this.#proceed);
        if (socket.writableNeedDrain) socket.once('drain', written);
        else written();
      },
      final: (ended) => {
        this.#onEnded = ended;
        this.#guarded(() => this.#sendToClient());
      },
    });
    this.inner.push(PREFACE);

    const requests = new RequestReader({
      onHeaders: (stream, fields, isLast) => this.#onHeaders(stream, fields, isLast),
      onFrame: (frame) => this.#onClientFrame(frame),
    });
    // Not read until the server has spoken, whose SETTINGS must be the first frame that the client gets.
    socket.pause().on('data', (bytes: Buffer) => {
      this.#readAt = rules.turns.clock();
      this.#guarded(() => requests.push(bytes));
      this.#proceed();
    });
    socket.on('drain', this.#proceed);
    socket.on('error', () => undefined).on('close', () => this.inner.destroy());
    this.inner.on('error', () => undefined).on('close', () => socket.destroy());
  }

  /** Whether something that the client sent has yet to reach the server. */
  get holdsCalls(): boolean {
    return this.#line.length > 0 || this.#isLaneBlocked || this.inner.readableLength > 0;
  }

  admit(now: number): boolean {
    // What waits in the lane could no longer be refused.
    if (this.#socket.destroyed || this.#isLaneBlocked) return false;
    try {
      const call = this.#line.next(now);
      if (!call) return false;
      this.#lastAdmitted = call.stream;
      this.#toServer.pass(call.headersAt(now));
      for (const frame of call.frames) this.#toServer.pass(frame);
      return true;
    } catch (error) {
      this.#abandon(error);
      return false;
    }
  }

  flush(): void {
    this.#guarded(() => {
      const frames = this.#toServer.take();
      const refund = this.#clientHasSpoken ? this.#toClient.refund() : undefined;
      if (refund) frames.push(refund);
      this.#isLaneBlocked = this.#toServer.length > 0;
      this.#sendToClient();
      if (frames.length > 0) this.inner.push(bytesOf(frames));
    });
  }

  readonly #proceed = (): void => {
    this.flush();
    if (this.#line.length > 0) this.#rules.turns.enter(this);
  };

  get #hasWorkForServer(): boolean {
    return this.#isLaneBlocked || this.#toClient.owesRefund;
  }

  #sendToClient(): void {
    const socket = this.#socket;
    const frames = this.#toClient.take();
    const refund = this.#toServer.refund();
    if (refund) frames.push(refund);
    if (frames.length > 0 && socket.writable) socket.write(bytesOf(frames));
    if (this.#onEnded && this.#toClient.length === 0) {
      socket.end(this.#onEnded);
      this.#onEnded = undefined;
    }
    this.#isServerBehind = this.inner.readableLength > MAX_UNREAD_BYTES;
    if (this.#line.isOverfull || this.#isServerBehind || socket.writableNeedDrain) socket.pause();
    else if (socket.isPaused()) socket.resume();
  }

  #guarded(work: () => void): void {
    try {
      work();
    } catch (error) {
      this.#abandon(error);
    }
  }

  #abandon(error: unknown): void {
    if (this.#socket.destroyed) return;
    this.#socket.destroy();
    this.#rules.onFault(error);
  }

  #onHeaders(stream: number, fields: Field[], isLast: boolean): void {
    if (stream <= this.#lastArrived) this.#onClientFrame(headersFrame(stream, fields, isLast));
    else {
      this.#lastArrived = stream;
      this.#line.join(new Call(stream, fields, isLast, this.#readAt));
    }
  }

  #onClientFrame(frame: Buffer): void {
    const [type, stream] = [typeOf(frame), streamOf(frame)];
    this.#clientHasSpoken = true;
    this.#toServer.receive(frame);
    // Priorities are obsolete. A client's GOAWAY concerns only pushed streams, and would overtake its calls in line.
    if (type === PRIORITY || type === GOAWAY) return;
    if (type === SETTINGS && rulesOutRefusals(frame)) this.#mayRefuse = false;

    if (stream === 0 && type === WINDOW_UPDATE) this.#toClient.grant(incrementOf(frame));
    else if (stream <= this.#lastAdmitted) this.#toServer.pass(frame);
    else if (type === RST_STREAM) this.#forget(this.#line.withdraw(stream));
    else if (!this.#line.extend(stream, frame)) this.#toServer.drop(frame);
  }

  #onServerFrame(frame: Buffer): void {
    this.#toClient.receive(frame);
    if (typeOf(frame) === WINDOW_UPDATE && streamOf(frame) === 0) this.#toServer.grant(incrementOf(frame));
    else this.#toClient.pass(frame);
  }

  #refuse(call: Call): boolean {
    const refusal = this.#mayRefuse ? this.#rules.refuse() : undefined;
    if (!refusal) return false;
    this.#toClient.add(refusal.framesOn(call.stream), refusal.windowUsed);
    this.#forget(call);
    return true;
  }

  #forget(call: Call | undefined): void {
    for (const frame of call?.frames ?? []) this.#toServer.drop(frame);
  }
}
