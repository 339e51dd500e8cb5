// Three services that share a database, with a past: refusals, shadow denials, an alert, a block, a key and a revocation each.
import { silentLog } from '../../../src/core/environment.js';
import { ApiListener } from '../../../src/server/api-listener.js';
import { storeDescription } from '../../../src/server/description.js';
import { onCleanup } from '../../support/cleanup.js';
import { FakeClock } from '../../support/clock.js';
import { compile } from '../../support/compile.js';
import { type Reply, type RequestOptions, send } from '../../support/http-client.js';
import { type Issuer, startIssuer } from '../../support/issuer.js';
import { Api } from './harness.js';

export const SERVICES = ['billing', 'orders', 'search'] as const;

export interface Stores {
  records: { url: string };
  counters?: { url: string; timeout: string };
}

/** Each of its names and values has the service's name in it, so that a leak shows in a response. */
export function serviceConfig(name: string, stores: Stores, issuer: Issuer): object {
  return {
    name,
    ...stores,
    authenticators: { [`${name}Users`]: issuer.authenticator, [`${name}Keys`]: { type: 'apiKey' } },
    policies: {
      [`${name}Staff`]: { roles: 'Staff' },
      verified: { claims: { verified: true }, mode: 'shadow' },
    },
    limits: {
      [`${name}Plan`]: { requests: 1000, per: '1m' },
      trial: { requests: 1000, per: '1d', mode: 'shadow' },
    },
    anomalies: {
      window: '7d',
      thresholds: { authorization_failure: 2, authentication_failure: false },
      block: '1h',
    },
    api: { listen: '127.0.0.1:0', authenticate: `${name}Users` },
    defaults: { authenticate: [`${name}Users`, `${name}Keys`], limits: `${name}Plan` },
    routes: [
      { match: `GET /${name}` },
      { match: `/${name}/admin/{**rest}`, require: [`${name}Staff`, { scopes: 'manage' }] },
      { match: `/${name}/reports`, require: 'verified', limits: 'trial' },
    ],
  };
}

/** The group `platform` administers all services; `shop` administers orders, and views search. */
export function consoleConfig(stores: Stores, issuer: Issuer): object {
  return {
    name: 'console',
    ...stores,
    authenticators: { staff: issuer.authenticator, operators: { type: 'apiKey', from: 'bearer' } },
    api: {
      listen: '127.0.0.1:0',
      authenticate: ['staff', 'operators'],
      grants: [
        { role: 'admin', to: { claims: { groups: 'platform' } } },
        { role: 'admin', services: 'orders', to: { claims: { groups: 'shop' } } },
        { role: 'viewer', services: ['search', 'planned'], to: { claims: { groups: 'shop' } } },
      ],
    },
  };
}

export class Platform {
  readonly clock = new FakeClock();
  readonly services: Record<string, Api> = {};
  readonly stores: Stores;
  readonly issuer: Issuer;
  /** The console's. */
  url = '';

  constructor(stores: Stores, issuer: Issuer) {
    [this.stores, this.issuer] = [stores, issuer];
  }

  token(claims: object): string {
    const iat = Math.floor(this.clock.now() / 1000) - 60;
    return this.issuer.token({ iat, exp: iat + 3600, ...claims });
  }

  operator(groups: string, sub = 'olga'): string {
    return this.token({ sub, groups: [groups] });
  }

  /** `target` is "[METHOD ]PATH". Without a `token`, the call is the platform team's. */
  call(target: string, options: RequestOptions = {}): Promise<Reply> {
    const [, method, path] = /^(?:([A-Z]+) )?(.*)$/s.exec(target) as string[];
    return send(this.url, path, { method, token: this.operator('platform'), ...options });
  }

  async items(path: string, options?: RequestOptions): Promise<Reply['json'][]> {
    const reply = await this.call(path, options);
    if (reply.status !== 200) throw new Error(`${path}: ${reply.text}`);
    return reply.json.items;
  }

  async addService(name: string, changes: object = {}, { described = true } = {}): Promise<Api> {
    const config = { ...serviceConfig(name, this.stores, this.issuer), ...changes };
    const api = new Api(await compile(config, { clock: this.clock }), this.issuer, config);
    api.url = `http://${await api.listener.open()}`;
    if (described) await storeDescription(api.postern.configuration);
    this.services[name] = api;
    return api;
  }

  async addPast(name: string): Promise<void> {
    const api = this.services[name];
    const prober = this.token({ sub: `prober@${name}.example`, roles: ['Guest'], scope: 'read' });
    await api.request(`/${name}`, { token: this.token({ sub: 'alice@example.com' }) });
    await api.request(`/${name}`, { token: 'bad', address: '203.0.113.9' });
    await api.request(`/${name}/admin`, {
      token: this.token({ sub: 'alice@example.com', roles: ['Staff'] }),
    });
    for (const sub of ['alice@example.com', 'bob'])
      await api.request(`/${name}/reports`, { token: this.token({ sub }) });
    for (const page of ['users', 'payroll', 'logs']) {
      this.clock.advance(1);
      await api.request(`/${name}/admin/${page}?q=1`, { token: prober, headers: { 'user-agent': 'curl/8' } });
    }
    await api.post('/v1/keys', { subject: `${name}-partner` });
    await api.post('/v1/revocations', { jti: `${name}-stolen` });
    await api.flush();
  }

  /** In this process. */
  async startConsole(changes: object = {}): Promise<string> {
    const postern = await compile(
      { ...consoleConfig(this.stores, this.issuer), ...changes },
      { clock: this.clock },
    );
    await storeDescription(postern.configuration);
    const live = { current: postern.configuration };
    const listener = new ApiListener({ live, metrics: postern.metrics, log: silentLog, isConsole: true });
    onCleanup(() => listener.close());
    return `http://${await listener.open()}`;
  }
}

export async function startPlatform(stores: Stores): Promise<Platform> {
  const platform = new Platform(stores, await startIssuer());
  for (const name of SERVICES) {
    await platform.addService(name);
    await platform.addPast(name);
  }
  return platform;
}
