import { Child } from './child.js';
import { type SidecarOptions, sidecarBootstrap } from './envoy-config.js';
import { tempFolder } from './folder.js';
import { connects, freePort } from './ports.js';
import { programPath } from './programs.js';

/** Runs Envoy on any bootstrap, and waits until it listens on `ports`. */
export async function runEnvoy(bootstrap: object, ports: number[]): Promise<Child> {
  const file = tempFolder().write('envoy.json', bootstrap);
  const flags = ['--disable-hot-restart', '--concurrency', '1', '--log-level', 'warn'];
  const child = new Child(programPath('envoy'), ['--config-path', file, ...flags]);
  await child.ready(() => Promise.all(ports.map((port) => connects(port))));
  return child;
}

export interface EnvoyOptions extends SidecarOptions {
  /** Adds a listener without TLS, at `plainUrl`. */
  plainHttp?: boolean;
}

export interface Envoy {
  child: Child;
  /** The listener that requires a client certificate. */
  port: number;
  url: string;
  plainUrl: string | undefined;
}

/** Envoy as the inbound sidecar between a client and `upstream`, asking `postern` (both are ports). */
export async function startEnvoy(
  targets: { postern: number; upstream: number },
  options: EnvoyOptions = {},
): Promise<Envoy> {
  const mtls = await freePort();
  const plain = options.plainHttp ? await freePort() : undefined;
  const bootstrap = sidecarBootstrap({ ...targets, mtls, plain }, options);
  return {
    child: await runEnvoy(bootstrap, plain ? [mtls, plain] : [mtls]),
    port: mtls,
    url: `https://127.0.0.1:${mtls}`,
    plainUrl: plain ? `http://127.0.0.1:${plain}` : undefined,
  };
}
