import type { NewEvent, Trail } from '../records/event.js';
import type { Records } from '../records/index.js';
import type { KeyRepository } from './repository.js';

export function databaseRepository(
  authenticator: string,
  { store, feed }: Records,
  trail: Trail,
): KeyRepository {
  return {
    async list({ id, subject }, request) {
      return (await store.queries()).keys.list({ authenticator, id, subject }, request);
    },
    async edit(id, edit) {
      let event: NewEvent | undefined;
      await (await store.queries()).keys.edit(authenticator, id, (key) => {
        const edited = edit(key, () => key?.active === false);
        if (!edited) return undefined;
        event = trail.prepare(edited.occurrence);
        return { keys: edited.keys, event };
      });
      if (event) trail.announce(event);
      await feed.noteChange();
    },
  };
}
