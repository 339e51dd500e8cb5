// One stack of things to stop. Under vitest it unwinds by itself; elsewhere call `cleanUp`.
const stack: (() => unknown)[] = [];

export function onCleanup(stop: () => unknown): void {
  stack.push(stop);
}

export const pendingCleanups = (): number => stack.length;

/** Stops everything but the oldest `keep` entries, newest first, even if some of them throw. */
export async function cleanUp(keep = 0): Promise<void> {
  const errors: unknown[] = [];
  for (const stop of stack.splice(keep).reverse()) {
    try {
      await stop();
    } catch (error) {
      errors.push(error);
    }
  }
  if (errors.length > 0) throw new AggregateError(errors, 'cleaning up failed');
}
