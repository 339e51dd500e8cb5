import { createHmac, timingSafeEqual } from 'node:crypto';

const MIN_KEY_BYTES = 24;

/** The header lists several signatures while the sender rotates its secret. */
function hasSignature(header, digest) {
  const expected = Buffer.from(`v1,${digest}`);
  return header.split(' ').some((text) => {
    const signature = Buffer.from(text);
    return signature.length === expected.length && timingSafeEqual(signature, expected);
  });
}

/**
 * Refuses a webhook unless it is recent and has a valid HMAC signature, in the Standard Webhooks format.
 * Envoy must send the body.
 *
 *   plugins:
 *     webhook:
 *       module: ./plugins/webhook.js
 *       options: { secret: "${file:secrets/webhook-secret}", toleranceSeconds: 300 }
 *
 * @type {import('postern').Plugin<{ secret: string, toleranceSeconds?: number }>}
 */
export default function webhook({ options, request, deny }, next) {
  const { secret = '', toleranceSeconds = 300 } = options;
  const key = Buffer.from(secret.replace(/^whsec_/, ''), 'base64');
  if (key.length < MIN_KEY_BYTES)
    throw new Error(`options.secret must be ${MIN_KEY_BYTES} or more bytes in base64`);

  const { headers, time, body = new Uint8Array() } = request;
  const refuse = (reason) => deny('forbidden', { reason });
  const [id, timestamp, signatures] = ['id', 'timestamp', 'signature'].map((name) =>
    headers.get(`webhook-${name}`),
  );
  // A dot separates the signed parts, so one inside a part could move text from the body into a header.
  if (!id || id.includes('.') || !/^\d+$/.test(timestamp) || !signatures) {
    return refuse('a webhook header is missing or malformed');
  }
  const isRecent = Math.abs(time.getTime() / 1000 - Number(timestamp)) <= toleranceSeconds;
  if (!isRecent) return refuse('the timestamp is outside the tolerance');
  // Envoy may send only the start of a body. The rest would reach the upstream without a check.
  if (headers.get('content-length') !== String(body.length)) {
    return refuse('Envoy did not send the whole body, or the request has no Content-Length');
  }
  const digest = createHmac('sha256', key).update(`${id}.${timestamp}.`).update(body).digest('base64');
  return hasSignature(signatures, digest) ? next() : refuse('the signature does not match');
}
