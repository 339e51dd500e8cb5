import { UsageError } from '../../common/errors.js';

/** The database could not be reached, or refused a query. Its message holds no password. */
export class StoreError extends UsageError {}

/** No key or alert has the id that was asked for. */
export class NotFoundError extends UsageError {}

/** The thing exists, but its state does not allow the change. */
export class ConflictError extends UsageError {}
