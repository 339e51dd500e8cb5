import { isIP } from 'node:net';
import { withoutBrackets } from '../../common/addresses.js';
import { normalizeHost } from '../../core/request.js';
import type { Operation } from './operation.js';

const MAX_ID_LENGTH = 512;

export interface Match {
  readonly operation: Operation;
  readonly id: string;
}

function decodedId(segment: string): string | undefined {
  try {
    const id = decodeURIComponent(segment);
    return id === '' || id.length > MAX_ID_LENGTH || id.includes('\0') ? undefined : id;
  } catch {
    return undefined;
  }
}

/** The operations at a path, whatever their methods. */
export function operationsAt(path: string, operations: readonly Operation[]): Match[] {
  const segments = path.split('/');
  return operations.flatMap((operation) => {
    const wanted = operation.path.split('/');
    const idAt = wanted.indexOf('{id}');
    if (wanted.length !== segments.length) return [];
    if (wanted.some((segment, index) => index !== idAt && segment !== segments[index])) return [];
    const id = idAt < 0 ? '' : decodedId(segments[idAt] ?? '');
    return id === undefined ? [] : [{ operation, id }];
  });
}

/** A web page can point its own name at 127.0.0.1, and so reach a port that was meant for this machine alone. */
export function isKnownHost(authority: string, hosts: readonly string[] | undefined): boolean {
  const host = normalizeHost(authority);
  return !hosts || hosts.includes(host) || host === 'localhost' || isIP(withoutBrackets(host)) !== 0;
}
