// Compares what a configuration needs with what the proxy's HTTP filters send.
import { valueAt } from '../../common/values.js';
import { XFCC } from '../../stages/routing/peer.js';
import type { Asker } from './asking.js';
import { hidesHeader } from './check-settings.js';
import { type Chain, type ConnectionManager, grpcServiceSchema, read, unpack } from './envoy.js';
import type { Code, Findings } from './findings.js';
import type { Needs } from './needs.js';

export interface HttpAsker extends Asker {
  readonly chain: Chain;
  readonly manager: ConnectionManager;
  readonly place: string;
}

/** Under these, Envoy removes the header from a connection without a client certificate. */
const SANITIZING = ['SANITIZE', 'SANITIZE_SET', 'FORWARD_ONLY', 'APPEND_FORWARD'];

function asksForCertificate({ chain }: HttpAsker): boolean {
  const { fields } = unpack(chain.transport_socket?.typed_config);
  const tls = valueAt(fields, ['downstream_tls_context', 'common_tls_context']) ?? fields.common_tls_context;
  return Object.keys(tls ?? {}).some((key) => key.includes('validation_context'));
}

/** As a waypoint does: from the identity of the tunnel, and in place of the caller's own header. */
function writesXfcc({ earlier }: HttpAsker): boolean {
  return earlier
    .filter(({ type, override }) => type.endsWith('.HeaderMutation') && !override)
    .flatMap(({ fields }) => valueAt(fields, ['mutations', 'request_mutations']))
    .map((mutation) => valueAt(mutation, ['append']))
    .some(
      (append) =>
        valueAt(append, ['header', 'key']) === XFCC &&
        valueAt(append, ['append_action']) === 'OVERWRITE_IF_EXISTS_OR_ADD' &&
        /URI=%(?:FILTER_STATE|DOWNSTREAM_PEER)/.test(String(valueAt(append, ['header', 'value']))),
    );
}

function passesCallersXfcc(asker: HttpAsker): boolean {
  const { forward_client_cert_details: mode, forward_client_cert_matcher: byRequest } = asker.manager;
  const sanitizes = !byRequest && SANITIZING.includes(String(mode));
  const requiresCertificate = unpack(asker.chain.transport_socket?.typed_config).fields
    .require_client_certificate;
  return !sanitizes && !writesXfcc(asker) && !(requiresCertificate === true && asksForCertificate(asker));
}

function streamsAccessLog({ manager, authz }: HttpAsker): boolean {
  const { envoy_grpc, google_grpc } = authz.grpc_service ?? {};
  return manager.access_log
    .map(({ typed_config }) => unpack(typed_config))
    .filter(({ type }) => type.endsWith('.HttpGrpcAccessLogConfig'))
    .map(({ fields }) =>
      read(grpcServiceSchema, valueAt(fields, ['common_config', 'grpc_service']), 'an access log'),
    )
    .some((log) =>
      envoy_grpc
        ? log.envoy_grpc?.cluster_name === envoy_grpc.cluster_name ||
          (envoy_grpc.authority !== '' && log.envoy_grpc?.authority === envoy_grpc.authority)
        : log.google_grpc?.target_uri === google_grpc?.target_uri,
    );
}

export function addUnmetNeeds(needs: Needs, askers: readonly HttpAsker[], findings: Findings): void {
  // Which of the proxy's routes carry which of postern's is unknown, so a need that some of them meet is a warning.
  const expect = (code: Code, message: string, meets: (asker: HttpAsker) => unknown): void => {
    const lacking = askers.filter((asker) => !meets(asker));
    const severity = lacking.length < askers.length ? 'warning' : undefined;
    for (const { place } of lacking) findings.add({ code, message, severity }, place);
  };
  const { body, login, certificate, accessLog, peer, trustsXfcc, enforce } = needs;
  if (!enforce) findings.add({ code: 'not-enforced', message: 'the configuration allows every request' });
  if (body) {
    expect('no-body', `${body} needs the body, but Checks have none`, ({ authz }) => authz.with_request_body);
    expect(
      'text-body',
      'Envoy replaces the bytes of a body that are not UTF-8, so postern checks another body than the service gets',
      ({ authz }) => authz.with_request_body?.pack_as_bytes !== false,
    );
  }
  if (login && !body) {
    expect(
      'no-logout',
      "Checks have no body, so a logout at the issuer cannot end a browser's login here",
      ({ authz }) => authz.with_request_body,
    );
  }
  if (certificate) {
    expect(
      'no-certificate',
      `${certificate} needs the peer's certificate, but Checks have none`,
      (asker) => asker.authz.include_peer_certificate && asksForCertificate(asker),
    );
  }
  if (accessLog)
    expect(
      'no-access-log',
      `${accessLog} needs the access-log stream to free its slots, but there is none`,
      streamsAccessLog,
    );
  if (peer) {
    expect(
      'no-peer',
      'the configuration reads the peer, but Checks bring none',
      (asker) =>
        asksForCertificate(asker) || (trustsXfcc && writesXfcc(asker) && !hidesHeader(asker.authz, XFCC)),
    );
  }
  const message = `the proxy passes on the caller's own ${XFCC}, so with peerFrom: xfcc a caller can choose its name`;
  for (const { place } of trustsXfcc ? askers.filter(passesCallersXfcc) : [])
    findings.add({ code: 'forged-peer', message }, place);
}
