const TENANT_NAME = /^[\w.-]{1,64}$/;

/**
 * Gives the upstream the caller's tenant in a header, and refuses a caller who has none or asks for another.
 *
 *   plugins:
 *     tenant: { module: ./plugins/tenant.js, at: beforePolicy, options: { header: x-tenant, claim: tenant } }
 *
 * @type {import('postern').Plugin<{ header?: string, claim?: string }>}
 */
export default function tenant(context, next) {
  const { header = 'x-tenant', claim = 'tenant' } = context.options;
  const name = context.identity?.claims[claim];
  if (typeof name !== 'string' || !TENANT_NAME.test(name)) {
    return context.deny('forbidden', { reason: `the claim ${claim} names no tenant` });
  }
  const asked = context.request.headers.get(header.toLowerCase());
  if (asked !== undefined && asked !== name) {
    return context.deny('forbidden', { reason: 'the caller asked for another tenant' });
  }
  context.setUpstreamHeader(header, name);
  return next();
}
