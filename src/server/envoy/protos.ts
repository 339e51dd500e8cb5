import type { MethodDefinition, ServiceDefinition } from '@grpc/grpc-js';
import { loadSync, type PackageDefinition } from '@grpc/proto-loader';
import { packageFile } from '../../common/package-files.js';

export const AUTHORIZATION = 'envoy.service.auth.v3.Authorization';
export const ACCESS_LOG = 'envoy.service.accesslog.v3.AccessLogService';

export function loadProtos(): PackageDefinition {
  return loadSync(['envoy/service/auth/v3/external_auth.proto', 'envoy/service/accesslog/v3/als.proto'], {
    includeDirs: [packageFile('proto')],
    longs: Number,
  });
}

/** Check, with proto-loader's own message coding. */
export function checkMethod<In, Out>(protos: PackageDefinition): MethodDefinition<In, Out> {
  return (protos[AUTHORIZATION] as ServiceDefinition).Check as MethodDefinition<In, Out>;
}
