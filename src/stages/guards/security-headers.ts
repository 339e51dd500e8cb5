import type { Setting } from '../../config/setting.js';
import type { Header } from '../../core/denial.js';
import { securityHeadersSchema } from './schema.js';

const USUAL: Readonly<Record<string, string | false>> = {
  'strict-transport-security': 'max-age=31536000; includeSubDomains',
  // No frame-ancestors: it would overrule an x-frame-options that a route or the upstream has relaxed.
  'content-security-policy': "default-src 'self'; base-uri 'self'; object-src 'none'",
  'x-frame-options': 'DENY',
  'x-content-type-options': 'nosniff',
  'referrer-policy': 'strict-origin-when-cross-origin',
  'permissions-policy': 'camera=(), geolocation=(), microphone=()',
};

export function compileSecurityHeaders(setting: Setting): Header[] {
  const changes = setting.present && setting.parse(securityHeadersSchema);
  if (!changes) return [];
  return Object.entries(changes === true ? USUAL : { ...USUAL, ...changes }).flatMap(([name, value]) =>
    value === false ? [] : [{ name, value, merge: 'yield' }],
  );
}
