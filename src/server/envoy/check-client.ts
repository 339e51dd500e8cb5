import { Client, credentials } from '@grpc/grpc-js';
import { UsageError } from '../../common/errors.js';
import type { Header } from '../../core/denial.js';
import type { Request } from '../../core/request.js';
import { checkMethod, loadProtos } from './protos.js';

const TIMEOUT_MS = 10_000;

interface HeaderOption {
  readonly header?: { readonly key?: string; readonly value?: string };
}

export interface CheckResponse {
  readonly status?: { readonly code?: number };
  readonly okResponse?: {
    readonly headers?: readonly HeaderOption[];
    readonly headersToRemove?: readonly string[];
    readonly responseHeadersToAdd?: readonly HeaderOption[];
  };
  readonly deniedResponse?: {
    readonly status?: { readonly code?: number };
    readonly headers?: readonly HeaderOption[];
    readonly body?: string;
  };
  readonly dynamicMetadata?: {
    readonly fields?: Readonly<Record<string, { readonly stringValue?: string }>>;
  };
}

/** What Envoy would do with a reply. */
export interface RemoteDecision {
  readonly allowed: boolean;
  readonly status: number;
  readonly upstreamHeaders: readonly Header[];
  readonly removedHeaders: readonly string[];
  readonly responseHeaders: readonly Header[];
  readonly body: string;
  readonly metadata: Readonly<Record<string, string | undefined>>;
}

/** PEM texts. Without `ca`, the system's certificates are trusted. */
export interface ClientTls {
  readonly ca?: string | undefined;
  readonly cert?: string | undefined;
  readonly key?: string | undefined;
}

/** The CheckRequest that Envoy would send. */
export function checkRequestOf({
  method,
  host,
  path,
  scheme,
  headers,
  address,
  peer,
  certificate,
  body,
}: Request): object {
  const pseudoHeaders = { ':authority': host, ':method': method, ':path': path, ':scheme': scheme };
  return {
    attributes: {
      source: {
        address: { socketAddress: { address } },
        principal: peer,
        certificate: certificate && encodeURIComponent(certificate),
      },
      request: {
        http: {
          method,
          host,
          path,
          scheme,
          headers: { ...pseudoHeaders, ...Object.fromEntries(headers) },
          rawBody: body,
        },
      },
    },
  };
}

export function remoteDecisionOf({
  status,
  okResponse,
  deniedResponse,
  dynamicMetadata,
}: CheckResponse): RemoteDecision {
  const headersOf = (options: readonly HeaderOption[] = []): Header[] =>
    options.map(({ header }) => ({ name: header?.key ?? '', value: header?.value ?? '' }));
  const allowed = !status?.code;
  return {
    allowed,
    status: allowed ? 200 : (deniedResponse?.status?.code ?? 403),
    upstreamHeaders: headersOf(okResponse?.headers),
    removedHeaders: okResponse?.headersToRemove ?? [],
    responseHeaders: headersOf(allowed ? okResponse?.responseHeadersToAdd : deniedResponse?.headers),
    body: deniedResponse?.body ?? '',
    metadata: Object.fromEntries(
      Object.entries(dynamicMetadata?.fields ?? {}).map(([key, value]) => [key, value.stringValue]),
    ),
  };
}

/** A reply also names headers that Envoy may have hidden, but this client has shown all that it has. */
function withRemovalsFrom({ headers }: Request, decision: RemoteDecision): RemoteDecision {
  return { ...decision, removedHeaders: decision.removedHeaders.filter((name) => headers.has(name)) };
}

/** Asks a running ext_authz server, as Envoy would. */
export class CheckClient {
  readonly #method = checkMethod<object, CheckResponse>(loadProtos());
  readonly #address: string;
  readonly #client: Client;

  constructor(address: string, tls?: ClientTls) {
    const bytes = (pem: string | undefined): Buffer | null => (pem === undefined ? null : Buffer.from(pem));
    const security = tls
      ? credentials.createSsl(bytes(tls.ca), bytes(tls.key), bytes(tls.cert))
      : credentials.createInsecure();
    this.#address = address;
    this.#client = new Client(address, security, { 'grpc.enable_http_proxy': 0 });
  }

  ask(request: Request): Promise<RemoteDecision> {
    const { path, requestSerialize, responseDeserialize } = this.#method;
    const options = { deadline: Date.now() + TIMEOUT_MS };
    return new Promise((resolve, reject) => {
      this.#client.makeUnaryRequest(
        path,
        requestSerialize,
        responseDeserialize,
        checkRequestOf(request),
        options,
        (error, reply) =>
          reply
            ? resolve(withRemovalsFrom(request, remoteDecisionOf(reply)))
            : reject(new UsageError(`no answer from ${this.#address}: ${error?.details}`)),
      );
    });
  }

  close(): void {
    this.#client.close();
  }
}
