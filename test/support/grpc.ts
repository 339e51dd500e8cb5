// Talks to postern's gRPC listener without Envoy.
import { once } from 'node:events';
import http2 from 'node:http2';
import { buffer } from 'node:stream/consumers';
import { type RequestDetails, requestFromUrl } from '../../src/core/request-from-url.js';
import { CheckClient, type ClientTls, type RemoteDecision } from '../../src/server/envoy/check-client.js';
import { onCleanup } from './cleanup.js';

export const CHECK_PATH = '/envoy.service.auth.v3.Authorization/Check';

/** Gives a function that asks about a URL over one connection. */
export function checker(
  address: string,
  tls?: ClientTls,
): (url: string, details?: RequestDetails) => Promise<RemoteDecision> {
  const client = new CheckClient(address, tls);
  onCleanup(() => client.close());
  return (url, details) => client.ask(requestFromUrl(url, details));
}

export function grpcFrame(message: Uint8Array): Buffer {
  const frame = Buffer.concat([Buffer.alloc(5), message]);
  frame.writeUInt32BE(message.length, 1);
  return frame;
}

/** Calls a method with any bytes as its one message. `message` is undefined after a gRPC error. */
export async function callRaw(
  address: string,
  path: string,
  bytes: Uint8Array,
  headers: Record<string, string> = {},
): Promise<{ status: number; details: string; message: Buffer | undefined }> {
  const session = http2.connect(`http://${address}`);
  try {
    const call = session.request({
      ':method': 'POST',
      ':path': path,
      'content-type': 'application/grpc',
      te: 'trailers',
      ...headers,
    });
    const ending: Record<string, string> = {};
    for (const event of ['response', 'trailers']) call.on(event, (fields) => Object.assign(ending, fields));
    await once(call.end(grpcFrame(bytes)), 'response');
    const frame = ending['grpc-status'] === undefined ? await buffer(call) : Buffer.alloc(0);
    const details = decodeURIComponent(ending['grpc-message'] ?? '');
    return {
      status: Number(ending['grpc-status']),
      details,
      message: frame.length > 0 ? frame.subarray(5) : undefined,
    };
  } finally {
    session.destroy();
  }
}
