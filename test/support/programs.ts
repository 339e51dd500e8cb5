import { locate, obtain, redisHasTls } from '../../scripts/lib/programs.js';

export { inProject } from '../../scripts/lib/project.js';

export type Program =
  | 'envoy'
  | 'redis-server'
  | 'kubectl'
  | 'hadolint'
  | 'shellcheck'
  | 'actionlint'
  | 'istio-schemas'
  | 'gateway-schemas'
  | 'cerbos'
  | 'chromium'
  | 'pgbouncer'
  | 'openssl'
  | 'curl';

/** For `describe.skipIf(lacks('envoy'))`. The run ends with a list of what was skipped. */
export function lacks(...needs: (Program | 'redis-tls')[]): boolean {
  return needs.some((need) => !(need === 'redis-tls' ? redisHasTls() : locate(need)));
}

export const programPath = (name: Program): string => obtain(name);
