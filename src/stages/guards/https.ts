import type { Setting } from '../../config/setting.js';
import type { Context } from '../../core/context.js';
import type { Denial } from '../../core/denial.js';
import { type Guard, passed } from './guard.js';
import { httpsSchema } from './schema.js';

const PLAIN_HOST = /^(?:[\w.-]+|\[[\da-f:.]+\])$/;

const NOT_HTTPS: Denial = {
  code: 'https_required',
  reason: 'the request came over http, or through a proxy that is not in trustedProxies',
};

/** 308 keeps the method and body. The port is dropped, since it was the one for http. */
function redirect({ host, request }: Context): Denial {
  if (!PLAIN_HOST.test(host) || !request.path.startsWith('/')) return NOT_HTTPS;
  const path = request.path.replace(/[^!-~]+/g, (text) => encodeURIComponent(text.toWellFormed()));
  const headers = [{ name: 'location', value: `https://${host}${path}` }];
  return { ...NOT_HTTPS, response: { status: 308, headers, body: '' } };
}

function httpsGuard(refuse: (context: Context) => Denial): Guard {
  return (context) =>
    context.client.scheme === 'https'
      ? passed(context, 'https', 'the request came over https')
      : refuse(context);
}

const GUARDS = { require: httpsGuard(() => NOT_HTTPS), redirect: httpsGuard(redirect) };

export function compileHttps(setting: Setting): Guard | undefined {
  const mode = setting.present && setting.parse(httpsSchema);
  return mode ? GUARDS[mode] : undefined;
}
