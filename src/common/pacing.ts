import { setImmediate as nextTurn } from 'node:timers/promises';

const SLICE_MS = 5;
/** A longer turn of the event loop had other work, and may have left some. */
const IDLE_TURN_MS = 0.5;
/** So that long work still ends under overload. */
const MAX_REST_MS = 25;

/**
 * Lets long work share the thread: await the result between steps, and waiting requests are served every few ms.
 * Those come first, or the backlog from one stall would last as long as the work.
 */
export function pacer(clock = (): number => performance.now()): () => Promise<void> | undefined {
  let sliceEnd = clock() + SLICE_MS;
  const rest = async (): Promise<void> => {
    let now = clock();
    const restEnd = now + MAX_REST_MS;
    let turnStart: number;
    do {
      turnStart = now;
      await nextTurn();
      now = clock();
    } while (now - turnStart > IDLE_TURN_MS && now < restEnd);
    sliceEnd = now + SLICE_MS;
  };
  return () => (clock() < sliceEnd ? undefined : rest());
}
