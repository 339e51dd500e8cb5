import { UsageError } from '../../common/errors.js';
import { http } from '../../common/node-http.js';
import { CiphertextError } from '../../stores/encryption/index.js';
import { ConflictError, NotFoundError, StoreError } from '../../stores/records/errors.js';

/** Why a call can fail, apart from the guard's denials. */
const STATUSES = {
  invalid_request: 400,
  forbidden: 403,
  not_found: 404,
  method_not_allowed: 405,
  conflict: 409,
  body_too_large: 413,
  unsupported_media_type: 415,
  unknown_host: 421,
  invalid_body: 422,
  invalid_ciphertext: 422,
  internal_error: 500,
  not_configured: 501,
  unavailable: 503,
} as const;

type ProblemCode = keyof typeof STATUSES;

export interface FieldError {
  readonly field: string;
  readonly message: string;
}

/** A failure whose message goes to the caller. */
export class Problem extends Error {
  readonly code: ProblemCode;
  readonly status: number;
  readonly errors: readonly FieldError[] | undefined;

  constructor(code: ProblemCode, detail: string, errors?: readonly FieldError[]) {
    super(detail);
    this.code = code;
    this.status = STATUSES[code];
    this.errors = errors;
  }

  /** RFC 9457, with the same members as a denial. */
  document(decisionId: string | undefined): string {
    const { status, message: detail, code, errors } = this;
    return JSON.stringify({ status, title: http.STATUS_CODES[status], detail, code, errors, decisionId });
  }
}

/** The most specific first. */
const CODES_OF_ERRORS = [
  [NotFoundError, 'not_found'],
  [ConflictError, 'conflict'],
  [StoreError, 'unavailable'],
  [CiphertextError, 'invalid_ciphertext'],
  [UsageError, 'invalid_request'],
] as const;

/** Undefined for an error that nobody expected, whose message is not fit for a caller. */
export function problemOf(error: unknown): Problem | undefined {
  if (error instanceof Problem) return error;
  const [, code] = CODES_OF_ERRORS.find(([kind]) => error instanceof kind) ?? [];
  return code && new Problem(code, (error as Error).message);
}

/** The compiled section, if the configuration has it. */
export function configured<T>(section: T | undefined, name: string): T {
  if (section !== undefined) return section;
  throw new Problem('not_configured', `this needs the \`${name}\` section in postern's configuration`);
}
