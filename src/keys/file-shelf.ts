import { existsSync } from 'node:fs';
import { isDeepStrictEqual } from 'node:util';
import { UsageError } from '../common/errors.js';
import { formatSize } from '../common/quantities.js';
import { MAX_FILE_BYTES, readTextFile } from '../common/text-file.js';
import { StoreError } from '../records/errors.js';
import type { Occurrence, Trail } from '../records/event.js';
import type { Records } from '../records/index.js';
import { pageOfList } from '../records/paging.js';
import { formatFinding } from '../settings/findings.js';
import { fileStamp, Reading } from '../settings/reading.js';
import { Setting } from '../settings/setting.js';
import type { ApiKey } from './api-key.js';
import { readKeys } from './key-file.js';
import { withKeys } from './key-file-text.js';
import { rewriteFile } from './locked-file.js';
import type { Shelf } from './shelf.js';

function textOf(path: string): string {
  return existsSync(path) ? readTextFile(path) : '';
}

async function keysIn(path: string, text: string): Promise<ApiKey[]> {
  const reading = new Reading();
  const layer = await reading.parse(path, text);
  const keys = layer ? readKeys(new Setting([layer], layer, reading)) : [];
  const mistakes = await reading.findings.list();
  if (mistakes.length > 0) throw new UsageError(mistakes.map(formatFinding).join('\n'));
  return keys;
}

/** Reads the new text back, so that a file which the sidecar would refuse or misread is never written. */
async function edited(
  path: string,
  text: string,
  before: ApiKey[],
  changed: readonly ApiKey[],
): Promise<string> {
  const result = withKeys(text, before, changed);
  if (Buffer.byteLength(result) > MAX_FILE_BYTES)
    throw new UsageError(
      `${path} would outgrow ${formatSize(MAX_FILE_BYTES)}; keep this many keys in records`,
    );
  const plain = (keys: Iterable<ApiKey>): unknown => JSON.parse(JSON.stringify([...keys]));
  const expected = new Map([...before, ...changed].map((key) => [key.id, key]));
  if (!isDeepStrictEqual(plain(await keysIn(path, result)), plain(expected.values())))
    throw new UsageError(
      `in ${path} the change would reach other keys through a YAML anchor; make it by hand`,
    );
  return result;
}

export function fileShelf(
  authenticator: string,
  path: string,
  records: Records | undefined,
  trail: Trail,
): Shelf {
  let read: { readonly stamp: string; readonly keys: Promise<ApiKey[]> } | undefined;

  /** A key whose subject was revoked is still active in the file, but must neither look so nor be rotated. */
  function asDecided(key: ApiKey): ApiKey {
    const credential = { authenticator, subject: key.subject, tokenId: undefined, issuedAt: key.created };
    return records?.revocations.check(credential)?.code === 'revoked' ? { ...key, active: false } : key;
  }

  return {
    async list({ id, subject }, request) {
      await records?.feed.sync();
      const stamp = fileStamp(path);
      if (read?.stamp !== stamp) read = { stamp, keys: keysIn(path, textOf(path)) };
      const keys = (await read.keys).filter(
        (key) => key.id === (id ?? key.id) && key.subject === (subject ?? key.subject),
      );
      const { items, next } = pageOfList(keys, request, ({ created = 0, id }) => ({ time: created, id }));
      return { items: items.map(asDecided), next };
    },

    async edit(id, edit) {
      await records?.feed.sync();
      let occurrence: Occurrence | undefined;
      await rewriteFile(path, async () => {
        const text = textOf(path);
        const before = await keysIn(path, text);
        const key = before.find((each) => each.id === id);
        const change = edit(key, () => {
          const failure = records?.feed.failure;
          if (failure) throw new StoreError(`cannot tell whether the key's subject is revoked: ${failure}`);
          return key !== undefined && !asDecided(key).active;
        });
        occurrence = change?.occurrence;
        return change && edited(path, text, before, change.keys);
      });
      if (occurrence) trail.record(occurrence);
    },
  };
}
