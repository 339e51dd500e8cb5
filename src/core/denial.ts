/** Every reason to refuse. `detail` goes to the caller, so it names no policy or setting. */
export const DENIALS = {
  invalid_request: {
    status: 400,
    detail: 'The request is malformed, or could be read in more than one way.',
  },
  ambiguous_path: { status: 400, detail: 'The path could be read in more than one way.' },
  suspicious_input: { status: 400, detail: 'The request contains script markup.' },
  missing_credentials: { status: 401, detail: 'The request needs credentials.' },
  invalid_token: { status: 401, detail: 'The token is not valid.' },
  expired_token: { status: 401, detail: 'The token has expired.' },
  invalid_api_key: { status: 401, detail: 'The API key is not valid.' },
  revoked: { status: 401, detail: 'The credential has been revoked.' },
  no_route: { status: 403, detail: 'No route allows this request.' },
  forbidden: { status: 403, detail: 'The caller may not make this request.' },
  blocked: { status: 403, detail: 'The caller is blocked for now.' },
  origin_not_allowed: { status: 403, detail: 'The origin may not make this request.' },
  csrf: { status: 403, detail: 'The request does not come from an allowed origin.' },
  https_required: { status: 403, detail: 'The request must be made over HTTPS.' },
  body_too_large: { status: 413, detail: 'The body is too large.' },
  unsupported_media_type: { status: 415, detail: 'The content type is not accepted.' },
  invalid_body: { status: 422, detail: 'The body is not valid.' },
  rate_limited: { status: 429, detail: 'Too many requests.' },
  internal_error: { status: 500, detail: 'The request could not be checked.' },
  unavailable: { status: 503, detail: 'The request cannot be checked right now.' },
} as const;

export type DenialCode = keyof typeof DENIALS;

export interface Header {
  /** Lower-case. */
  readonly name: string;
  readonly value: string;
  /** For a response header that the upstream sends too: replace its value (the default), add to it, or yield to it. */
  readonly merge?: 'replace' | 'add' | 'yield';
}

export interface HttpResponse {
  readonly status: number;
  readonly headers: readonly Header[];
  readonly body: string;
}

export interface Denial {
  readonly code: DenialCode;
  /** For the log, never the caller: the cause and, where there is one, the fix. Holds no credential. */
  readonly reason: string;
  /** Marks an API key that was good until it expired, which has no code of its own. */
  readonly expiredKey?: boolean;
  /** Marks a refusal by calendar limits alone, which says nothing bad of the caller. */
  readonly quotaUsedUp?: boolean;
  /** Marks a `forbidden` that a token with these scopes would not have got. */
  readonly scopes?: readonly string[];
  /** Replaces the code's usual words to the caller. */
  readonly detail?: string;
  /** Sent only if the denial is: `retry-after`, or a `www-authenticate` in place of the route's. */
  readonly headers?: readonly Header[];
  /** Replaces the problem document, as a redirect to HTTPS does. */
  readonly response?: HttpResponse;
}

/** A reply that postern gives in the upstream's place without refusing anything, as to a CORS preflight. */
export interface Answer {
  readonly code?: undefined;
  readonly reason: string;
  readonly response: HttpResponse;
}

/** What keeps a request from the upstream. */
export type Refusal = Denial | Answer;

export function isUnauthenticated(refusal: Refusal): boolean {
  return refusal.code !== undefined && DENIALS[refusal.code].status === 401;
}
