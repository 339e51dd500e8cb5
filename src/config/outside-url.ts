import { isLoopback, normalizeAddress, withoutBrackets } from '../common/addresses.js';
import type { Setting } from './setting.js';

const CLUSTER_HOST = /^[^.]+$|\.(svc|local|internal|localhost)\.?$/;
const PRIVATE_ADDRESS = /^(10\.|192\.168\.|172\.(1[6-9]|2\d|3[01])\.|f[cd][0-9a-f]{2}:)/;

/** Plain HTTP is usual on loopback and inside a mesh, but not for a host outside. */
export function warnOfPlainHttp(setting: Setting, url: string): void {
  if (!URL.canParse(url)) return;
  const { protocol, hostname } = new URL(url);
  if (protocol !== 'http:' || isLoopback(hostname)) return;
  const address = normalizeAddress(withoutBrackets(hostname));
  if (address === undefined ? CLUSTER_HOST.test(hostname) : PRIVATE_ADDRESS.test(address)) return;
  setting.warn(`${hostname} is called over plain http; use https unless it is inside the mesh`);
}
