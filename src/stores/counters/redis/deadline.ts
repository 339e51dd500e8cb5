import { formatDuration } from '../../../common/quantities.js';

/** A timer that is later than this shows that the process itself was held up. */
const STALL_MS = 10;

/**
 * Rejects if `work` takes longer than `limitMs`, unless the delay is this process's own: a reply may lie unread in
 * the socket, or the work may have had no turn to send its next command.
 */
export function within<T>(limitMs: number, work: Promise<T>): Promise<T> {
  return new Promise((resolve, reject) => {
    const due = performance.now() + limitMs;
    // Timers run before sockets are read, and immediates after.
    const giveUp = (): void => {
      setImmediate(() => reject(new Error(`no reply within ${formatDuration(limitMs)}`)));
    };
    let timer = setTimeout(() => {
      const stalledMs = performance.now() - due;
      if (stalledMs > STALL_MS) timer = setTimeout(giveUp, Math.min(stalledMs, limitMs));
      else giveUp();
    }, limitMs);
    work.then(
      (value) => {
        clearTimeout(timer);
        resolve(value);
      },
      (error) => {
        clearTimeout(timer);
        reject(error);
      },
    );
  });
}
