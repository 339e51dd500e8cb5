// The HTTP API on a real port, over a configuration compiled in this process.
import { generateKeyPairSync, randomBytes } from 'node:crypto';
import { silentLog } from '../../../src/core/environment.js';
import { SCOPES } from '../../../src/server/api/scopes.js';
import { ApiListener } from '../../../src/server/api-listener.js';
import { onCleanup } from '../../support/cleanup.js';
import { type CompileOptions, compile, type DecideOptions, type InProcess } from '../../support/compile.js';
import { type Reply, type RequestOptions, send } from '../../support/http-client.js';
import { type Issuer, startIssuer } from '../../support/issuer.js';

export const API = { listen: '127.0.0.1:0', authenticate: 'users' };

export const newDataKey = (): string => randomBytes(32).toString('base64');

/** Every section that an operation can need. */
function fullConfig(issuer: Issuer): object {
  const { privateKey } = generateKeyPairSync('ec', { namedCurve: 'P-256' });
  return {
    records: { url: 'sqlite:postern.db' },
    authenticators: { users: issuer.authenticator, partners: { type: 'apiKey' } },
    signing: {
      issuer: 'shop',
      keys: privateKey.export({ type: 'pkcs8', format: 'pem' }),
      audiences: 'billing',
    },
    encryption: { keys: newDataKey() },
    anomalies: {
      thresholds: { authentication_failure: 1000, authorization_failure: 1000, rate_limit_exceeded: 1000 },
    },
    api: API,
    defaults: { authenticate: ['users', 'partners'] },
    routes: [{ match: '/orders' }, { match: '/admin/{**rest}', require: { roles: 'Admin' } }],
  };
}

export class Api {
  url = '';
  readonly postern: InProcess;
  readonly issuer: Issuer;
  readonly listener: ApiListener;
  readonly #config: object;

  constructor(postern: InProcess, issuer: Issuer, config: object) {
    [this.postern, this.issuer, this.#config] = [postern, issuer, config];
    const live = {
      get current() {
        return postern.configuration;
      },
    };
    this.listener = new ApiListener({ live, metrics: postern.metrics, log: silentLog });
    onCleanup(() => this.listener.close());
  }

  /** The operator Olga's, with every scope unless `claims` say otherwise. */
  token(claims: object = {}): string {
    const iat = Math.floor(this.postern.clock.now() / 1000);
    return this.issuer.token({ sub: 'olga', iat, exp: iat + 3600, scope: SCOPES.join(' '), ...claims });
  }

  /** `target` is "[METHOD ]PATH". Without a `token` member, the call is Olga's. */
  call(target: string, options: RequestOptions = {}): Promise<Reply> {
    const [, method, path] = /^(?:([A-Z]+) )?(.*)$/s.exec(target) as string[];
    return send(this.url, path, { method, token: this.token(), ...options });
  }

  post(path: string, json: unknown, options?: RequestOptions): Promise<Reply> {
    return this.call(`POST ${path}`, { json, ...options });
  }

  /** A proxied request, with all that follows its decision. Gives the denial code, or "allowed". */
  async request(target: string, options?: DecideOptions): Promise<string> {
    const decision = await this.postern.decide(target, options);
    for (const observe of this.postern.configuration.observers) observe(decision, undefined);
    return decision.code ?? 'allowed';
  }

  async flush(): Promise<void> {
    await this.postern.configuration.anomalies.flush();
    await this.postern.configuration.audit.flush();
  }

  async events(query = ''): Promise<Reply['json'][]> {
    await this.flush();
    return (await this.call(`/v1/events?${query}`)).json.items;
  }

  async reload(changes: object): Promise<void> {
    await this.postern.reload({ ...this.#config, ...changes });
    await this.listener.follow();
  }
}

/** `changes` replace whole sections of the full configuration; `undefined` removes one. */
export async function startApi(
  changes: object | ((issuer: Issuer) => object) = {},
  options?: CompileOptions,
): Promise<Api> {
  const issuer = await startIssuer();
  const config = { ...fullConfig(issuer), ...(typeof changes === 'function' ? changes(issuer) : changes) };
  const api = new Api(await compile(config, options), issuer, config);
  const address = await api.listener.open();
  api.url = `http://${address}`;
  return api;
}
