import { peerPatternFault } from '../common/peer-patterns.js';
import type { Setting } from './setting.js';

export function warnOfPeerPatterns(peers: Setting): void {
  for (const item of peers.items()) {
    const fault = typeof item.value === 'string' ? peerPatternFault(item.value) : undefined;
    if (fault) item.warn(fault);
  }
}
