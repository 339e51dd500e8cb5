import { getProxyForUrl } from 'proxy-from-env';
import { inNetworks, isClusterLocal, normalizeAddress, parseNetwork, withoutBrackets } from './addresses.js';

const PROXY_VARIABLES = ['https_proxy', 'http_proxy', 'all_proxy'].flatMap((name) => [
  name,
  name.toUpperCase(),
]);

/** The library knows neither networks nor that `example.com` covers its subdomains, but curl and Go do. */
function isExempt(hostname: string): boolean {
  const entries = (process.env.no_proxy || process.env.NO_PROXY || '').toLowerCase().split(/[,\s]+/);
  const address = normalizeAddress(withoutBrackets(hostname));
  if (address === undefined) return entries.some((entry) => entry !== '' && hostname.endsWith(`.${entry}`));
  return inNetworks(
    address,
    entries.map(parseNetwork).filter((network) => network !== undefined),
  );
}

/** The proxy that HTTPS_PROXY, HTTP_PROXY and NO_PROXY choose for a URL. Throws if it is not an HTTP proxy. */
export function proxyFor(url: URL): string | undefined {
  // Such a call relies on the mesh for its encryption, and a proxy would take it out of the mesh.
  if (url.protocol === 'http:' && isClusterLocal(url.hostname)) return undefined;
  const chosen = getProxyForUrl(url.href);
  if (!chosen || isExempt(url.hostname)) return undefined;
  // A proxy that is written without a scheme speaks plain HTTP, whatever the library put before it.
  const proxy = PROXY_VARIABLES.some((name) => process.env[name] === chosen)
    ? chosen
    : chosen.replace(/^https:/, 'http:');
  if (/^https?:\/\//i.test(proxy) && URL.canParse(proxy)) return proxy;
  // The value is not shown, since it may hold a password.
  throw new Error('the proxy in HTTPS_PROXY, HTTP_PROXY or ALL_PROXY is not an http:// or https:// URL');
}
