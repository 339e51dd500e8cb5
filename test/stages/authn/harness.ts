// The authentication stage alone, on a clock that tests move. It calls nobody until started or asked.
import { expect } from 'vitest';
import { Metrics } from '../../../src/common/metrics.js';
import { Reading } from '../../../src/config/reading.js';
import { Setting } from '../../../src/config/setting.js';
import { Context } from '../../../src/core/context.js';
import { silentLog } from '../../../src/core/environment.js';
import { compileAuthenticators } from '../../../src/stages/authn/index.js';
import { compileCounters } from '../../../src/stores/counters/index.js';
import { RevocationList } from '../../../src/stores/records/revocation-list.js';
import { compileSigning } from '../../../src/stores/signing/index.js';
import { onCleanup } from '../../support/cleanup.js';
import { type Files, tempFolder } from '../../support/folder.js';
import { nowInSeconds, SigningKey } from '../../support/tokens.js';

export interface Call {
  token?: string;
  headers?: Record<string, string>;
  method?: string;
  path?: string;
  peer?: string;
  certificate?: string;
  proxied?: boolean;
  mayLookUp?: boolean;
  span?: object;
  /** The route's `authenticate`; all authenticators by default. */
  via?: string | string[];
}

export class Harness {
  now = Math.floor(Date.now() / 1000) * 1000;
  readonly metrics = new Metrics();
  readonly revocations = new RevocationList();
  readonly folder = tempFolder();
  readonly #kept = new Map();
  #reading = new Reading();
  authenticators;
  counters;

  readonly build = {
    name: 'shop',
    serving: true,
    clock: () => this.now,
    log: silentLog,
    metrics: this.metrics,
    keep: (parts, create) => {
      const services = [...this.#kept.values()];
      const key = JSON.stringify(
        parts.map((part) => (services.includes(part) ? services.indexOf(part) : part)),
      );
      if (!this.#kept.has(key)) this.#kept.set(key, create());
      return this.#kept.get(key);
    },
  };

  constructor() {
    onCleanup(() => Promise.all([...this.#kept.values()].map((service) => service.close?.())));
  }

  /** In whole seconds, as tokens have it. */
  get seconds(): number {
    return Math.floor(this.now / 1000);
  }

  /** Of the latest load, as `severity: message`. */
  async findings(): Promise<string[]> {
    return (await this.#reading.findings.list()).map(({ severity, message }) => `${severity}: ${message}`);
  }

  setting(value: unknown): Setting {
    const file = { name: this.folder.path('postern.yaml'), locate: async () => [] };
    const layer = { file, path: [], value };
    return new Setting([layer], layer, this.#reading);
  }

  /** A second call is a reload. */
  async load(section: object): Promise<this> {
    this.#reading = new Reading();
    this.counters = await compileCounters(this.setting(undefined), this.build);
    const records = { revocations: { check: (token) => this.revocations.find(token, this.now) } };
    const parts = { build: this.build, counters: this.counters, records };
    this.authenticators = await compileAuthenticators(this.setting(section), parts);
    return this;
  }

  signing(section: object) {
    return compileSigning(this.setting(section), this.build);
  }

  async start(): Promise<void> {
    await Promise.all([...this.#kept.values()].map((service) => service.start?.()));
  }

  route(via: Call['via'] = [...this.authenticators.all.keys()].slice(0, -1)) {
    return this.authenticators.forRoute(this.setting(via));
  }

  /** The identity or the denial: a promise only if the stage waited. */
  ask({
    token,
    headers,
    method = 'GET',
    path = '/',
    peer,
    certificate,
    proxied = false,
    mayLookUp = true,
    span,
    via,
  }: Call) {
    const all = { ...(token !== undefined && { authorization: `Bearer ${token}` }), ...headers };
    const host = 'shop.example.com';
    const request = {
      method,
      host,
      path,
      scheme: 'https',
      headers: new Map(Object.entries(all)),
      address: '',
      peer,
      certificate,
    };
    const context = new Context(request, { ip: undefined, bucket: '', proxied, scheme: 'https' }, this.now, {
      span,
    });
    context.mayLookUp = mayLookUp;
    const result = this.route(via).authenticate(context);
    return result instanceof Promise
      ? result.then((denial) => denial ?? context.identity)
      : (result ?? context.identity);
  }

  /** The denial's code, or else the name of the authenticator that let the caller in. */
  async outcome(call: Call): Promise<string> {
    const { code, authenticator } = await this.ask(call);
    return code ?? authenticator;
  }
}

export function harness(section: object, files: Files = {}): Promise<Harness> {
  const created = new Harness();
  created.folder.writeAll(files);
  return created.load(section);
}

export function refusal(code: string, reason: RegExp): object {
  return expect.objectContaining({ code, reason: expect.stringMatching(reason) });
}

/** An issuer that shares a secret with postern, for tests that are not about keys. */
export class LocalIssuer {
  readonly key = new SigningKey('HS256');
  readonly authenticator;

  constructor(issuer = 'shop') {
    this.authenticator = { type: 'jwt', issuer, audience: 'shop-api', keys: { secret: this.key.secret } };
  }

  token(claims: object = {}, header?: object): string {
    return this.key.sign(usualClaims({ iss: this.authenticator.issuer, ...claims }), header);
  }
}

export function usualClaims(claims: object = {}): object {
  return { iss: 'shop', aud: 'shop-api', sub: 'alice', exp: nowInSeconds() + 3600, ...claims };
}
