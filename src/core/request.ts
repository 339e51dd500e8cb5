/** One HTTP request as the proxy describes it. Only `address`, `peer` and `certificate` are not the caller's own word. */
export interface Request {
  readonly method: string;
  /** The Host header or `:authority`, as sent. */
  readonly host: string;
  /** The path with its query, undecoded. */
  readonly path: string;
  readonly scheme: string;
  /** Names are lower-case, and repeated headers are joined by commas. */
  readonly headers: ReadonlyMap<string, string>;
  /** The IP address at the other end of the connection; empty if it has none. */
  readonly address: string;
  /** The name in the peer's verified certificate: in a mesh, its SPIFFE id. */
  readonly peer?: string | undefined;
  /** That certificate as PEM, if the proxy sends it. */
  readonly certificate?: string | undefined;
  /** The body, or its beginning, if the proxy sends it. */
  readonly body?: Uint8Array | undefined;
}

/** Who is at the far end, as well as the trusted proxies can tell. */
export interface Client {
  /** Normalized. Undefined when a trusted proxy names no client. */
  readonly ip: string | undefined;
  /** What limits count by address: the client's address or /64, or else the proxy's. */
  readonly bucket: string;
  /** Whether the connection's peer is a trusted proxy. */
  readonly proxied: boolean;
  readonly scheme: 'http' | 'https';
}

/** The method that a CORS preflight asks about; undefined for any other request. */
export function preflightMethod({ method, headers }: Request): string | undefined {
  return method === 'OPTIONS' && headers.has('origin')
    ? headers.get('access-control-request-method')
    : undefined;
}

export function grpcProtocolOf({ headers }: Request): 'grpc' | 'grpc-web' | undefined {
  const type = headers.get('content-type');
  if (!type?.startsWith('application/grpc')) return undefined;
  return type.startsWith('application/grpc-web') ? 'grpc-web' : 'grpc';
}

/** A host without its port, letter case or trailing dot. */
export function normalizeHost(authority: string): string {
  const colon = authority.indexOf(':', authority.startsWith('[') ? authority.indexOf(']') : 0);
  const host = (colon < 0 ? authority : authority.slice(0, colon)).toLowerCase();
  return host.endsWith('.') ? host.slice(0, -1) : host;
}
