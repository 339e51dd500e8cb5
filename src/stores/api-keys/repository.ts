import type { Occurrence } from '../records/event.js';
import type { Page, PageRequest } from '../records/paging.js';
import type { ApiKey } from './api-key.js';

export interface ListedKey extends ApiKey {
  /** Known only of keys in the records store. */
  readonly lastUsed?: number | undefined;
}

export interface KeyFilter {
  readonly id?: string | undefined;
  readonly subject?: string | undefined;
}

export interface KeyEdit {
  /** To be added, or to replace those with their ids. */
  readonly keys: readonly ApiKey[];
  readonly occurrence: Occurrence;
}

/** Where one authenticator's keys are kept: a file, or the records store. */
export interface KeyRepository {
  list(filter: KeyFilter, request: PageRequest): Promise<Page<ListedKey>>;
  /**
   * `edit` gets the key with this id, if any, and can ask whether it is revoked, by itself or with its subject.
   * No other change comes between, and the change is durable once this resolves.
   */
  edit(
    id: string,
    edit: (key: ApiKey | undefined, isRevoked: () => boolean) => KeyEdit | undefined,
  ): Promise<void>;
}
