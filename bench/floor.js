// The least that a grpc-js ext_authz server can cost: no channelz, no message coding, a constant reply.
import { Server, ServerCredentials } from '@grpc/grpc-js';

const ALLOW = Buffer.from([0x0a, 0x00, 0x1a, 0x00]);
const asIs = (bytes) => bytes;

const server = new Server({ 'grpc.enable_channelz': 0 });
const Check = {
  path: '/envoy.service.auth.v3.Authorization/Check',
  requestDeserialize: asIs,
  responseSerialize: asIs,
};
server.addService({ Check }, { Check: (_call, respond) => respond(null, ALLOW) });
server.bindAsync(process.argv[2], ServerCredentials.createInsecure(), (error) => {
  if (error) throw error;
});
