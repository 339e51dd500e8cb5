import { randomUUID } from 'node:crypto';
import { mkdir, open, readFile, readlink, realpath, rename, rm, stat, writeFile } from 'node:fs/promises';
import { hostname } from 'node:os';
import { dirname, resolve } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { messageOf, systemCodeOf, UsageError } from '../../common/errors.js';

const LOCK_TIMEOUT_MS = 60_000;
const LOCK_RETRY_MS = 20;
/** A lock is created and then signed. One that stays unsigned for this long was left by a crash. */
const UNSIGNED_LOCK_MS = 10_000;

function unlessMissing(error: unknown): undefined {
  if (systemCodeOf(error) !== 'ENOENT') throw error;
}

/** The file behind any symbolic links, even if it does not exist yet. */
async function targetOf(path: string): Promise<string> {
  const real = await realpath(path).catch(unlessMissing);
  if (real !== undefined) return real;
  const link = await readlink(path).catch(unlessMissing);
  return link === undefined ? resolve(path) : targetOf(resolve(await realpath(dirname(path)), link));
}

function tryLock(lock: string): Promise<boolean> {
  return writeFile(lock, `${process.pid} ${hostname()} ${randomUUID()}`, { flag: 'wx' }).then(
    () => true,
    (error: unknown) => {
      if (systemCodeOf(error) !== 'EEXIST') throw error;
      return false;
    },
  );
}

function isRunning(pid: number): boolean {
  try {
    return process.kill(pid, 0);
  } catch (error) {
    return systemCodeOf(error) !== 'ESRCH';
  }
}

async function isAbandoned(lock: string): Promise<boolean> {
  const read = (): Promise<string | undefined> => readFile(lock, 'utf8').catch(unlessMissing);
  const owner = await read();
  if (owner === '') {
    const found = await stat(lock).catch(unlessMissing);
    return found !== undefined && Date.now() - found.mtimeMs > UNSIGNED_LOCK_MS;
  }
  const [pid, host] = owner?.split(' ') ?? [];
  // Read again: the owner may have ended in good order, and another have taken its place.
  return host === hostname() && !isRunning(Number(pid)) && (await read()) === owner;
}

async function acquire(lock: string): Promise<void> {
  const deadline = performance.now() + LOCK_TIMEOUT_MS;
  const clearing = `${lock}.clearing`;
  while (!(await tryLock(lock))) {
    // One at a time, or a second could remove the lock that the first has just taken.
    if ((await isAbandoned(lock)) && (await tryLock(clearing))) {
      if (await isAbandoned(lock)) await rm(lock, { force: true });
      await rm(clearing, { force: true });
    }
    if (performance.now() > deadline)
      throw new UsageError(`another command holds ${lock}; if none is running, remove that file`);
    await sleep(LOCK_RETRY_MS * (1 + Math.random()));
  }
}

async function syncFolder(folder: string): Promise<void> {
  if (process.platform === 'win32') return;
  const handle = await open(folder, 'r');
  await handle.sync().finally(() => handle.close());
}

/** A reader, or a crash, sees all of the old text or all of the new. */
async function replace(file: string, text: string): Promise<void> {
  const old = await stat(file).catch(unlessMissing);
  const draft = `${file}.draft`;
  await rm(draft, { force: true });
  const handle = await open(draft, 'wx', old ? 0o600 : 0o644);
  try {
    await handle.writeFile(text);
    if (old) {
      // Only root can give a file away, but its group can often be kept.
      await handle.chown(old.uid, old.gid).catch(() => handle.chown(-1, old.gid).catch(() => undefined));
      await handle.chmod(old.mode & 0o7777);
    }
    await handle.sync();
    await handle.close();
    await rename(draft, file);
  } catch (error) {
    await handle.close();
    await rm(draft, { force: true });
    throw error;
  }
  await syncFolder(dirname(file));
}

/** Replaces a file with what `rewrite` gives, unless that is undefined. Other callers, in any process, wait their turn. */
export async function rewriteFile(path: string, rewrite: () => Promise<string | undefined>): Promise<void> {
  try {
    const file = await targetOf(path);
    const lock = `${file}.lock`;
    await mkdir(dirname(file), { recursive: true });
    await acquire(lock);
    try {
      const text = await rewrite();
      if (text !== undefined) await replace(file, text);
    } finally {
      await rm(lock, { force: true });
    }
  } catch (error) {
    const code = systemCodeOf(error);
    if (code === undefined) throw error;
    const cause = code === 'EROFS' ? 'it is mounted read-only; change it at its source' : messageOf(error);
    throw new UsageError(`cannot change ${path}: ${cause}`, { cause: error });
  }
}
