import { existsSync } from 'node:fs';
import { readTextFile } from '../../common/text-file.js';
import { fileStamp } from '../../config/reading.js';
import { StoreError } from '../records/errors.js';
import type { Occurrence, Trail } from '../records/event.js';
import type { Records } from '../records/index.js';
import { pageOfList } from '../records/paging.js';
import type { ApiKey } from './api-key.js';
import { runFileJob } from './file-thread.js';
import { rewriteFile } from './locked-file.js';
import type { KeyRepository } from './repository.js';

function textOf(path: string): string {
  return existsSync(path) ? readTextFile(path) : '';
}

export function fileRepository(
  authenticator: string,
  path: string,
  records: Records | undefined,
  trail: Trail,
): KeyRepository {
  let read: { readonly stamp: string; readonly keys: Promise<ApiKey[]> } | undefined;

  function currentKeys(): Promise<ApiKey[]> {
    const stamp = fileStamp(path);
    if (read?.stamp === stamp) return read.keys;
    const keys = runFileJob('keysIn', path, textOf(path));
    read = { stamp, keys };
    // A failure is not kept: the memory that was lacking may be there next time.
    keys.catch(() => {
      if (read?.keys === keys) read = undefined;
    });
    return keys;
  }

  /** A key whose subject was revoked is still active in the file, but must neither look so nor be rotated. */
  function asDecided(key: ApiKey): ApiKey {
    const credential = { authenticator, subject: key.subject, tokenId: undefined, issuedAt: key.created };
    return records?.revocations.check(credential)?.code === 'revoked' ? { ...key, active: false } : key;
  }

  return {
    async list({ id, subject }, request) {
      await records?.feed.sync();
      const keys = (await currentKeys()).filter(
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
        const before = await runFileJob('keysIn', path, text);
        const key = before.find((each) => each.id === id);
        const change = edit(key, () => {
          const failure = records?.feed.failure;
          if (failure) throw new StoreError(`cannot tell whether the key's subject is revoked: ${failure}`);
          return key !== undefined && !asDecided(key).active;
        });
        occurrence = change?.occurrence;
        return change && runFileJob('edited', path, text, before, change.keys);
      });
      if (occurrence) trail.record(occurrence);
    },
  };
}
