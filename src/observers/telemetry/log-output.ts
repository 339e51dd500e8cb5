import type { Writable } from 'node:stream';
import { endsWithin } from '../../common/maybe-promise.js';
import type { Counter } from '../../common/metrics.js';

/** Lines wait this long to share a write, which costs more than making several of them. */
const BATCH_MS = 100;
const BATCH_LENGTH = 32 * 1024;
/** What may wait for a reader that has stalled. Further lines are dropped, and counted. */
const MAX_BACKLOG_BYTES = 8 * 1024 * 1024;
const FLUSH_LIMIT_MS = 3000;

/** Writes log lines in batches, and never makes a decision wait for them. */
export class LogOutput {
  /** Called once the stream takes lines again. */
  onDropped: ((lines: number) => void) | undefined;
  readonly #stream: Writable;
  readonly #dropped: Counter;
  #batch = '';
  #batchLines = 0;
  #unreportedDrops = 0;
  #timer: NodeJS.Timeout | undefined;

  constructor(stream: Writable, dropped: Counter) {
    this.#stream = stream;
    this.#dropped = dropped;
    // A closed stdout must not end the process.
    stream.on('error', () => undefined);
  }

  write(line: string): void {
    this.#batch += line;
    this.#batchLines++;
    if (this.#batch.length >= BATCH_LENGTH) this.#writeBatch();
    else this.#timer ??= setTimeout(() => this.#writeBatch(), BATCH_MS);
  }

  /** Resolves when all lines are out, or the reader has had its time. */
  async flush(): Promise<void> {
    this.#writeBatch();
    await endsWithin(new Promise((resolve) => this.#stream.write('', resolve)), FLUSH_LIMIT_MS);
  }

  #writeBatch(): void {
    const [batch, lines] = [this.#batch, this.#batchLines];
    clearTimeout(this.#timer);
    [this.#batch, this.#batchLines, this.#timer] = ['', 0, undefined];
    if (!this.#stream.writable || this.#stream.writableLength > MAX_BACKLOG_BYTES) {
      this.#dropped.add(lines);
      this.#unreportedDrops += lines;
      return;
    }
    this.#stream.write(batch);
    const dropped = this.#unreportedDrops;
    this.#unreportedDrops = 0;
    if (dropped > 0) this.onDropped?.(dropped);
  }
}
