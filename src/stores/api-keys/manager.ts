import { isDeepStrictEqual } from 'node:util';
import type * as z from 'zod';
import { UsageError } from '../../common/errors.js';
import { formatInstant } from '../../common/instants.js';
import { quoted } from '../../common/values.js';
import { OWN_KEY_PREFIX } from '../../core/credential-places.js';
import type { Clock } from '../../core/environment.js';
import { ConflictError, NotFoundError } from '../records/errors.js';
import type { Actor, Occurrence } from '../records/event.js';
import type { Page, PageRequest } from '../records/paging.js';
import { type ApiKey, generateKey, hashOf, type KeyGrant } from './api-key.js';
import type { KeyFilter, KeyRepository, ListedKey } from './repository.js';
import { checked, type KeyUpdate, keyRequestSchema, keyUpdateSchema, rotationSchema } from './requests.js';

const MAX_GRANT_BYTES = 16 * 1024;
const MAX_SHOWN_ID_LENGTH = 18;
const UPDATABLE = ['name', 'roles', 'scopes', 'claims', 'rateLimit', 'expires'] as const;

/** A key as it is shown: without its hash. */
export interface KeyInfo extends Omit<ListedKey, 'hash' | 'active'> {
  readonly authenticator: string;
  readonly status: 'active' | 'expired' | 'revoked';
}

export interface IssuedKey extends KeyInfo {
  /** The secret, which cannot be had again. */
  readonly key: string;
}

export interface UpdatedKey extends KeyInfo {
  /** Why the update may not do what was meant. */
  readonly warnings: string[];
}

export interface Rotation {
  readonly issued: IssuedKey;
  readonly old: KeyInfo;
}

export function noSuchKey(id: string): NotFoundError {
  // Someone may have pasted the key itself, which must not be repeated.
  const hint = id.startsWith(OWN_KEY_PREFIX) ? '; an id is the part between the underscores' : '';
  return new NotFoundError(`no key has the id ${quoted(id, MAX_SHOWN_ID_LENGTH)}${hint}`);
}

function grantOf({ subject, name, roles, scopes, claims, rateLimit }: KeyGrant): KeyGrant {
  return { subject, name, roles, scopes, claims, rateLimit };
}

function checkSize(grant: KeyGrant): void {
  if (Buffer.byteLength(JSON.stringify(grant)) > MAX_GRANT_BYTES)
    throw new UsageError(`a key's roles, scopes and claims take at most ${MAX_GRANT_BYTES} bytes`);
}

function updated(key: ApiKey, update: KeyUpdate, now: number): ApiKey {
  const { name = key.name, roles = key.roles, scopes = key.scopes, rateLimit = key.rateLimit } = update;
  const { claims = {}, expiresInMs } = update;
  const expires = typeof expiresInMs === 'number' ? now + expiresInMs : undefined;
  const merged = Object.entries({ ...key.claims, ...claims }).filter(([claim]) => claims[claim] !== null);
  return {
    ...key,
    ...{ name: name ?? undefined, roles, scopes, rateLimit: rateLimit ?? undefined },
    claims: Object.fromEntries(merged),
    expires: expiresInMs === undefined ? key.expires : expires,
  };
}

function expiryOfSuccessor({ id, created, expires }: ApiKey, now: number): number | undefined {
  if (expires === undefined) return undefined;
  const next = created === undefined ? expires : now + (expires - created);
  if (next > now) return next;
  throw new ConflictError(
    `the key ${id} has expired, and its lifetime is unknown; say when the new one expires`,
  );
}

/** Manages one authenticator's keys, wherever they are kept. Each change is audited with its actor. */
export class KeyManager {
  readonly authenticator: string;
  readonly #repository: KeyRepository;
  readonly #clock: Clock;

  constructor(authenticator: string, repository: KeyRepository, clock: Clock) {
    this.authenticator = authenticator;
    this.#repository = repository;
    this.#clock = clock;
  }

  async list(filter: KeyFilter = {}, request: PageRequest = {}): Promise<Page<KeyInfo>> {
    const { items, next } = await this.#repository.list(filter, request);
    return { items: items.map((key) => this.#infoOf(key)), next };
  }

  async find(id: string): Promise<KeyInfo | undefined> {
    return (await this.list({ id })).items[0];
  }

  async create(request: z.input<typeof keyRequestSchema>, actor: Actor): Promise<IssuedKey> {
    const { expiresInMs, ...grant } = checked(keyRequestSchema, request);
    checkSize(grant);
    const { id, key } = generateKey();
    const created = this.#clock();
    const expires = expiresInMs === undefined ? undefined : created + expiresInMs;
    const made: ApiKey = { id, hash: hashOf(key), ...grant, created, expires, active: true };
    await this.#repository.edit(id, () => ({
      keys: [made],
      occurrence: this.#change('create', `created API key ${id}`, made, actor),
    }));
    return { ...this.#infoOf(made), key };
  }

  /** Makes a key with the same rights and lifetime. The old one works on for the overlap, but no longer than it would have. */
  async rotate(id: string, request: z.input<typeof rotationSchema>, actor: Actor): Promise<Rotation> {
    const { overlapMs, expiresInMs } = checked(rotationSchema, request);
    const { id: newId, key } = generateKey();
    let rotation: Rotation | undefined;
    await this.#repository.edit(id, (old, isRevoked) => {
      if (!old) return undefined;
      if (isRevoked()) throw new ConflictError(`the key ${id} is revoked; create a new one`);
      if (old.replacedBy)
        throw new ConflictError(`the key ${id} was rotated before; rotate ${old.replacedBy}`);
      const created = this.#clock();
      const expires = expiresInMs === undefined ? expiryOfSuccessor(old, created) : created + expiresInMs;
      const made = { id: newId, hash: hashOf(key), ...grantOf(old), created, expires, active: true };
      const ends = Math.min(old.expires ?? Number.POSITIVE_INFINITY, created + overlapMs);
      const details = `replaced API key ${id}, which works until ${formatInstant(ends)}, by ${newId}`;
      const replaced = { ...old, expires: ends, replacedBy: newId };
      rotation = { issued: { ...this.#infoOf(made), key }, old: this.#infoOf(replaced) };
      return {
        keys: [replaced, made],
        occurrence: this.#change('rotate', details, made, actor),
      };
    });
    if (!rotation) throw noSuchKey(id);
    return rotation;
  }

  /** The secret stays the same. `approve` sees the key as it would become, and may throw. */
  async update(
    id: string,
    request: KeyUpdate,
    actor: Actor,
    approve?: (key: KeyGrant) => void,
  ): Promise<UpdatedKey> {
    const update = checked(keyUpdateSchema, request);
    if (Object.values(update).every((value) => value === undefined))
      throw new UsageError('say what to change: the name, roles, scopes, claims, rate limit or expiry');
    let result: UpdatedKey | undefined;
    await this.#repository.edit(id, (old, isRevoked) => {
      if (!old) return undefined;
      if (isRevoked()) throw new ConflictError(`the key ${id} is revoked; create a new one`);
      const key = updated(old, update, this.#clock());
      checkSize(grantOf(key));
      approve?.(key);
      const changed = UPDATABLE.filter((field) => !isDeepStrictEqual(key[field], old[field]));
      const info = this.#infoOf(key);
      const warnings = [
        changed.length === 0 && 'the key had these values already',
        info.status === 'expired' && 'the key has expired, and works again only with a new expiry',
        key.replacedBy && `the key was rotated, and its successor ${key.replacedBy} is not affected`,
      ];
      result = { ...info, warnings: warnings.filter((warning) => typeof warning === 'string') };
      if (changed.length === 0) return undefined;
      const details = `changed the ${changed.join(', ')} of API key ${id}`;
      const expires = key.expires === undefined ? undefined : formatInstant(key.expires);
      const before = { roles: old.roles, scopes: old.scopes, rateLimit: old.rateLimit };
      const more = { changed, before, rateLimit: key.rateLimit, expires };
      return { keys: [key], occurrence: this.#change('update', details, key, actor, more) };
    });
    if (!result) throw noSuchKey(id);
    return result;
  }

  /** Revoking a key again changes nothing. */
  async revoke(id: string, actor: Actor): Promise<KeyInfo> {
    let revoked: ApiKey | undefined;
    await this.#repository.edit(id, (key) => {
      revoked = key && { ...key, active: false };
      if (!revoked || !key?.active) return undefined;
      return { keys: [revoked], occurrence: this.#change('revoke', `revoked API key ${id}`, key, actor) };
    });
    if (!revoked) throw noSuchKey(id);
    return this.#infoOf(revoked);
  }

  #infoOf({ hash: _hash, active, ...key }: ListedKey): KeyInfo {
    const expired = key.expires !== undefined && key.expires <= this.#clock();
    const status = expired ? 'expired' : 'active';
    return { ...key, authenticator: this.authenticator, status: active ? status : 'revoked' };
  }

  #change(action: string, details: string, key: ApiKey, actor: Actor, more?: object): Occurrence {
    const { id: keyId, subject, roles, scopes } = key;
    const metadata = {
      action: `key.${action}`,
      keyId,
      authenticator: this.authenticator,
      subject,
      roles,
      scopes,
      ...more,
    };
    return { type: 'configuration_change', actor, details, metadata };
  }
}
