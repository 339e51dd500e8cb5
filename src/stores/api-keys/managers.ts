import type { Clock } from '../../core/environment.js';
import type { Trail } from '../records/event.js';
import type { Records } from '../records/index.js';
import { databaseRepository } from './database-repository.js';
import { fileRepository } from './file-repository.js';
import { KeyManager } from './manager.js';
import type { KeySource } from './sources.js';

export interface ManagerParts {
  readonly records: Records | undefined;
  readonly trail: Trail;
  readonly clock: Clock;
}

/** A manager for each `apiKey` authenticator, by its name. */
export function keyManagers(sources: readonly KeySource[], parts: ManagerParts): Map<string, KeyManager> {
  const { records, trail, clock } = parts;
  const managers = new Map<string, KeyManager>();
  for (const { authenticator, file } of sources) {
    const repository =
      file === undefined
        ? records && databaseRepository(authenticator, records, trail)
        : fileRepository(authenticator, file, records, trail);
    if (repository) managers.set(authenticator, new KeyManager(authenticator, repository, clock));
  }
  return managers;
}
