/** What a key says about its holder. */
export interface KeyGrant {
  readonly subject: string;
  readonly name?: string | undefined;
  readonly roles: readonly string[];
  readonly scopes: readonly string[];
  readonly claims: Readonly<Record<string, unknown>>;
  readonly rateLimit?: number | undefined;
}

/** All that is kept of a key. Times are milliseconds since 1970. */
export interface ApiKey extends KeyGrant {
  readonly id: string;
  /** `sha256:` and lower-case hex. */
  readonly hash: string;
  readonly created?: number | undefined;
  readonly expires?: number | undefined;
  readonly active: boolean;
  /** The id of the key that a rotation made from this one. */
  readonly replacedBy?: string | undefined;
}
