import { messageOf } from '../common/errors.js';
import { endsWithin } from '../common/maybe-promise.js';
import { openListener } from '../common/open-listener.js';
import { formatListenAddress } from '../compile/server-settings.js';
import type { Log } from '../core/environment.js';
import type { ApiServer, ApiServerParts } from './api/server.js';
import { listenOn } from './listening.js';

/** How long calls under way may take to finish once the listener closes. */
const CLOSE_GRACE_MS = 2000;

/** Keeps the HTTP API listening where the configuration in force says. Without `api`, none of it is loaded. */
export class ApiListener {
  readonly #parts: ApiServerParts & { readonly log: Log };
  #server: ApiServer | undefined;
  #address: string | undefined;
  #changing: Promise<void> = Promise.resolve();
  #closed = false;

  constructor(parts: ApiServerParts & { readonly log: Log }) {
    this.#parts = parts;
  }

  /** Gives the address in use, if `api` is configured. */
  async open(): Promise<string | undefined> {
    const listen = this.#parts.live.current.api?.listen;
    if (!listen) return undefined;
    const server = (await import('./api/server.js')).createApiServer(this.#parts);
    const bound = await listenOn('api.listen', listen, (address) => openListener(server.http, address));
    [this.#server, this.#address] = [server, formatListenAddress(listen)];
    return bound;
  }

  /** After a reload: opens, moves or closes the listener. It never rejects. */
  follow(): Promise<void> {
    const { live, log } = this.#parts;
    this.#changing = this.#changing.then(async () => {
      const listen = live.current.api?.listen;
      if (this.#closed || (listen && formatListenAddress(listen)) === this.#address) return;
      try {
        await this.#stop();
        const api = await this.open();
        log.info({ api }, api ? 'the HTTP API is listening' : 'the HTTP API is closed');
      } catch (error) {
        log.error({ error: messageOf(error) }, 'the HTTP API is closed until the next reload');
      }
    });
    return this.#changing;
  }

  async close(): Promise<void> {
    this.#closed = true;
    await this.#changing;
    await this.#stop();
  }

  async #stop(): Promise<void> {
    const server = this.#server;
    [this.#server, this.#address] = [undefined, undefined];
    if (!server) return;
    await endsWithin(new Promise((resolve) => server.http.close(resolve)), CLOSE_GRACE_MS);
    server.http.closeAllConnections();
    await server.directory.close();
  }
}
