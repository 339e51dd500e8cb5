import { INITIAL_WINDOW_BYTES, ProtocolError, windowUpdate, windowUsedBy } from './frames.js';

// Reached only if the receiver takes nothing for a long time.
const MAX_HELD_FRAMES = 100_000;
const MAX_OWN_BYTES = 32 * 1024 * 1024;

/**
 * One direction of a connection. The gate drops and adds DATA, so the two ends would disagree about the connection's
 * window: each therefore has a window with the gate alone. Streams' windows stay their own affair.
 */
export class Lane {
  readonly #senderWindow: number;
  /** What the sender may still send. */
  #senderCredit = INITIAL_WINDOW_BYTES;
  /** What the sender has not been given back yet. */
  #owed: number;
  #receiverCredit = INITIAL_WINDOW_BYTES;
  #held: Buffer[] = [];
  /** What each of those takes of the window. */
  #costs: number[] = [];
  /** How much of that came from the gate, and so is not owed to the sender. */
  #ownBytes = 0;

  constructor(senderWindow: number) {
    this.#senderWindow = senderWindow;
    this.#owed = senderWindow - INITIAL_WINDOW_BYTES;
  }

  get length(): number {
    return this.#held.length;
  }

  /** Counts a frame that the sender sent. It must later be passed or dropped. */
  receive(frame: Buffer): void {
    this.#senderCredit -= windowUsedBy(frame);
    if (this.#senderCredit < 0) throw new ProtocolError("the connection's window was exceeded");
  }

  pass(frame: Buffer): void {
    this.#held.push(frame);
    this.#costs.push(windowUsedBy(frame));
  }

  drop(frame: Buffer): void {
    this.#owed += windowUsedBy(frame);
  }

  /** Passes frames of the gate's own. */
  add(frames: Buffer, windowUsed: number): void {
    this.#held.push(frames);
    this.#costs.push(windowUsed);
    this.#ownBytes += windowUsed;
  }

  /** The receiver has widened its window. */
  grant(bytes: number): void {
    this.#receiverCredit += bytes;
  }

  /** The frames that fit in the receiver's window, in order. */
  take(): Buffer[] {
    const held = this.#held;
    if (held.length > MAX_HELD_FRAMES || this.#ownBytes > MAX_OWN_BYTES)
      throw new ProtocolError(
        `${MAX_HELD_FRAMES} frames, or ${MAX_OWN_BYTES} bytes of refusals, were not taken`,
      );
    let [count, bytes] = [0, 0];
    for (const cost of this.#costs) {
      if (bytes + cost > this.#receiverCredit) break;
      bytes += cost;
      count++;
    }
    const own = Math.min(bytes, this.#ownBytes);
    this.#ownBytes -= own;
    this.#owed += bytes - own;
    this.#receiverCredit -= bytes;
    if (count === 0) return [];
    this.#costs = this.#costs.slice(count);
    this.#held = held.splice(count);
    return held;
  }

  /** Enough to be worth a frame. */
  get owesRefund(): boolean {
    return this.#owed >= this.#senderWindow / 8;
  }

  /** A frame for the sender. */
  refund(): Buffer | undefined {
    if (!this.owesRefund) return undefined;
    const owed = this.#owed;
    this.#owed = 0;
    this.#senderCredit += owed;
    return windowUpdate(owed);
  }
}
