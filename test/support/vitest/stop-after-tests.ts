// What a test starts is stopped after that test; what `beforeAll` starts, after the file.
import { afterAll, afterEach, beforeEach } from 'vitest';
import { cleanUp, pendingCleanups } from '../cleanup.js';

let running = 0;
let startedBeforeTests = 0;

beforeEach(() => {
  if (running++ === 0) startedBeforeTests = pendingCleanups();
});

// Concurrent tests share one stack, so it unwinds when the last of them ends.
afterEach(async () => {
  if (--running === 0) await cleanUp(startedBeforeTests);
});

afterAll(() => cleanUp());
