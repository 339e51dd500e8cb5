import type { ClientRequest, Agent as HttpAgent } from 'node:http';
import { Agent as HttpsAgent, request as httpsRequest } from 'node:https';
import type { Socket } from 'node:net';
import { checkServerIdentity, createSecureContext, type SecureContext } from 'node:tls';
import { HttpProxyAgent } from 'http-proxy-agent';
import { HttpsProxyAgent } from 'https-proxy-agent';
import { http } from './node-http.js';
import { proxyFor } from './proxy.js';
import { systemAuthorities } from './system-authorities.js';

/** PEM texts. Without `ca`, the system's certificates are trusted. */
export interface ClientTls {
  readonly ca?: string | undefined;
  readonly cert?: string | undefined;
  readonly key?: string | undefined;
}

/** As Node's own agents: `timeout` closes idle connections. */
const POOLING = { keepAlive: true, timeout: 5000 };
const TUNNEL_TIMEOUT_MS = 10_000;
const DEFAULT_TLS: ClientTls = {};

const contexts = new WeakMap<ClientTls, SecureContext>();
const agents = new WeakMap<ClientTls, Map<string, HttpAgent>>();

function contextOf(tls: ClientTls): SecureContext {
  const context = contexts.get(tls) ?? createSecureContext({ ...tls, ca: tls.ca ?? systemAuthorities() });
  contexts.set(tls, context);
  return context;
}

/** `ca`, `cert` and `key` are for the server, and never for the proxy. */
function proxyTls(proxy: URL): { secureContext?: SecureContext } {
  return proxy.protocol === 'https:' ? { secureContext: contextOf(DEFAULT_TLS) } : {};
}

type ConnectOptions = Parameters<HttpsProxyAgent<string>['connect']>[1];

/**
 * By itself the library waits for a silent proxy for ever, passes the proxy's refusal off as the server's
 * response, and checks the certificate of an IP address against the proxy's name.
 */
class TunnelAgent extends HttpsProxyAgent<string> {
  readonly #secureContext: SecureContext;

  constructor(proxy: URL, secureContext: SecureContext) {
    super(proxy, POOLING);
    this.#secureContext = secureContext;
  }

  override async connect(request: ClientRequest, options: ConnectOptions): Promise<Socket> {
    const stalled = new AbortController();
    const timer = setTimeout(() => stalled.abort(), TUNNEL_TIMEOUT_MS).unref();
    const attempt = new HttpsProxyAgent<string>(this.proxy, {
      keepAlive: true,
      signal: stalled.signal,
      ...proxyTls(this.proxy),
    });
    let status = 0;
    request.once('proxyConnect', ({ statusCode }: { statusCode: number }) => {
      status = statusCode;
    });
    const socket = await attempt
      .connect(request, {
        ...options,
        secureEndpoint: true,
        secureContext: this.#secureContext,
        checkServerIdentity: (_name, certificate) => checkServerIdentity(options.host ?? '', certificate),
      })
      .finally(() => clearTimeout(timer));
    if (status !== 200) throw new Error(`it answered ${status} to CONNECT`);
    return socket;
  }
}

function createAgent(secure: boolean, proxy: URL | undefined, tls: ClientTls): HttpAgent {
  if (!secure) return proxy ? new HttpProxyAgent<string>(proxy, proxyTls(proxy)) : new http.Agent(POOLING);
  const secureContext = contextOf(tls);
  return proxy ? new TunnelAgent(proxy, secureContext) : new HttpsAgent({ ...POOLING, secureContext });
}

export interface Connector {
  readonly request: typeof http.request;
  readonly agent: HttpAgent;
  /** Its host and port, for messages. */
  readonly proxy: string | undefined;
}

/** How to reach `url`. Calls with the same `tls` object share their connections. */
export function connectorFor(url: URL, tls = DEFAULT_TLS): Connector {
  const chosen = proxyFor(url);
  const proxy = chosen === undefined ? undefined : new URL(chosen);
  const known = agents.get(tls) ?? new Map<string, HttpAgent>();
  const secure = url.protocol === 'https:';
  const key = `${secure} ${chosen}`;
  const agent = known.get(key) ?? createAgent(secure, proxy, tls);
  agents.set(tls, known.set(key, agent));
  return { request: secure ? httpsRequest : http.request, agent, proxy: proxy?.host };
}
