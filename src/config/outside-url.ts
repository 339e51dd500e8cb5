import { isClusterLocal } from '../common/addresses.js';
import type { Setting } from './setting.js';

/** Plain HTTP is usual on loopback and inside a mesh, but not for a host outside. */
export function warnOfPlainHttp(setting: Setting, url: string): void {
  if (!URL.canParse(url)) return;
  const { protocol, hostname } = new URL(url);
  if (protocol !== 'http:' || isClusterLocal(hostname)) return;
  setting.warn(`${hostname} is called over plain http; use https unless it is inside the mesh`);
}
