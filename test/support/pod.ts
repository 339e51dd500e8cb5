// client → Envoy → upstream, with postern deciding.
import assert from 'node:assert/strict';
import { randomUUID } from 'node:crypto';
import { type Envoy, type EnvoyOptions, startEnvoy } from './envoy.js';
import { type Reply, type RequestOptions, send } from './http-client.js';
import { type Postern, type PosternOptions, startPostern } from './postern.js';
import { lacks } from './programs.js';
import { type Respond, type Seen, startUpstream, type Upstream } from './upstream.js';

/** Ties what the upstream saw to the request that caused it, even among concurrent ones. */
const MARKER = 'x-test-request';

export interface Exchange extends Reply {
  /** The request as the upstream received it, if it did. */
  upstream: Seen | undefined;
}

/** A client of Envoy that also knows what reached the upstream behind it. */
export class PodClient {
  readonly url: string;
  readonly upstream: Upstream;

  constructor(url: string, upstream: Upstream) {
    this.url = url;
    this.upstream = upstream;
  }

  async request(path: string, options: RequestOptions = {}): Promise<Exchange> {
    const marker = randomUUID();
    const reply = await send(this.url, path, {
      ...options,
      headers: { ...options.headers, [MARKER]: marker },
    });
    return { ...reply, upstream: this.upstream.requests.findLast((seen) => seen.headers[MARKER] === marker) };
  }

  /** Asserts that the request reached the upstream. */
  async allowed(path: string, options?: RequestOptions): Promise<Reply & { upstream: Seen }> {
    const { upstream, ...reply } = await this.request(path, options);
    assert.ok(upstream, `${path} should have reached the upstream, but got ${reply.status} ${reply.text}`);
    return { ...reply, upstream };
  }

  /** Asserts that the upstream saw nothing, and that the client got this denial code or status. */
  async denied(expected: string | number, path: string, options?: RequestOptions): Promise<Reply> {
    const { upstream, ...reply } = await this.request(path, options);
    assert.equal(upstream, undefined, `${path} should have been denied, but reached the upstream`);
    const actual = typeof expected === 'number' ? reply.status : reply.json?.code;
    assert.equal(
      actual,
      expected,
      `${path} should have got ${expected}, but got ${reply.status} ${reply.text}`,
    );
    return reply;
  }
}

export interface PodOptions extends PosternOptions {
  envoy?: EnvoyOptions;
  /** How the recording upstream answers; by default 200 and the text `upstream`. */
  respond?: Respond;
  /** Sends traffic to a server of your own. `allowed` and `denied` cannot see it, so use `request`. */
  upstreamPort?: number;
}

export class Pod extends PodClient {
  readonly postern: Postern;
  readonly envoy: Envoy;

  constructor(postern: Postern, envoy: Envoy, upstream: Upstream) {
    super(envoy.url, upstream);
    this.postern = postern;
    this.envoy = envoy;
  }
}

/** For `describe.skipIf(lacksPod)`. */
export const lacksPod = lacks('envoy', 'openssl');

export async function startPod(options: PodOptions): Promise<Pod> {
  const upstream = await startUpstream(options.respond);
  const postern = await startPostern(options);
  const targets = { postern: postern.grpcPort, upstream: options.upstreamPort ?? upstream.port };
  return new Pod(postern, await startEnvoy(targets, options.envoy), upstream);
}
