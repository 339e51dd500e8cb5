import { setTimeout as sleep } from 'node:timers/promises';

const POLL_MS = 20;

/** Repeats `attempt` until it stops throwing, and returns its value. Out of time, throws its last error. */
export async function eventually<T>(attempt: () => T | Promise<T>, timeoutMs = 20_000): Promise<T> {
  const deadline = performance.now() + timeoutMs;
  for (;;) {
    try {
      return await attempt();
    } catch (error) {
      if (performance.now() > deadline) throw error;
    }
    await sleep(POLL_MS);
  }
}
