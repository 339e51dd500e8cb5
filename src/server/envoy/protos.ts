import { createRequire } from 'node:module';
import type { MethodDefinition, ServiceDefinition } from '@grpc/grpc-js';
import type { PackageDefinition } from '@grpc/proto-loader';
import { onDemand } from '../../common/on-demand.js';
import { packageFile } from '../../common/package-files.js';

export const AUTHORIZATION = 'envoy.service.auth.v3.Authorization';
export const CHECK_PATH = `/${AUTHORIZATION}/Check`;
export const ACCESS_LOG = 'envoy.service.accesslog.v3.AccessLogService';

export const loadProtos = onDemand((): PackageDefinition => {
  const { loadSync } = createRequire(import.meta.url)(
    '@grpc/proto-loader',
  ) as typeof import('@grpc/proto-loader');
  return loadSync(['envoy/service/auth/v3/external_auth.proto', 'envoy/service/accesslog/v3/als.proto'], {
    includeDirs: [packageFile('proto')],
    longs: Number,
  });
});

/** Check, with proto-loader's own message coding. */
export function checkMethod<In, Out>(protos: PackageDefinition): MethodDefinition<In, Out> {
  return (protos[AUTHORIZATION] as ServiceDefinition).Check as MethodDefinition<In, Out>;
}
