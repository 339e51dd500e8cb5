// Checks as an Istio sidecar sends them, each with the answer that it must get.
import { createPrivateKey, randomBytes, randomUUID } from 'node:crypto';
import { existsSync, mkdirSync, readFileSync, writeFileSync } from 'node:fs';
import { checkMethod, loadProtos } from '../../src/server/envoy/protos.js';
import { grpcFrame } from '../../test/support/grpc.js';
import { inProject } from '../../test/support/programs.js';
import { type Algorithm, nowInSeconds, SigningKey } from '../../test/support/tokens.js';

export const ISSUER = 'https://login.example.com/realms/shop';
export const AUDIENCE = 'shop-api';
const KEY_FOLDER = inProject('.tools/bench');

const WEB = 'spiffe://cluster.local/ns/shop/sa/web';
const API = 'spiffe://cluster.local/ns/shop/sa/api';

export const coding = checkMethod(loadProtos());

export interface Question {
  frame: Buffer;
  traceparent: string;
  /** The HTTP status that it must get. */
  status: number;
  /** Text that an allow must carry: the caller's subject. */
  subject?: string;
}

/** Kept between runs, beside its JWKS, so that another server can be set up to trust it. */
export function benchKey(alg: Algorithm = 'RS256'): SigningKey {
  const file = `${KEY_FOLDER}/${alg}.pem`;
  const key = new SigningKey(alg, {
    kid: alg,
    key: existsSync(file) ? createPrivateKey(readFileSync(file)) : undefined,
  });
  mkdirSync(KEY_FOLDER, { recursive: true });
  writeFileSync(file, key.privateKey.export({ type: 'pkcs8', format: 'pem' }), { mode: 0o600 });
  writeFileSync(`${KEY_FOLDER}/${alg}.jwks.json`, JSON.stringify({ keys: [key.jwk] }));
  return key;
}

export function tokenFor(key: SigningKey, subject: string, roles = ['Customer', 'Reader']): string {
  const iat = nowInSeconds();
  const about = {
    azp: 'web',
    scope: 'openid orders.read',
    email: `${subject.slice(0, 8)}@example.com`,
    roles,
  };
  return key.sign({
    iss: ISSUER,
    aud: AUDIENCE,
    sub: subject,
    jti: randomUUID(),
    iat,
    exp: iat + 7200,
    ...about,
  });
}

export function question(
  path: string,
  credential: Record<string, string>,
  { status = 200, subject, sampled = false }: Partial<Question> & { sampled?: boolean },
): Question {
  const host = 'api.shop.svc.cluster.local:8080';
  const traceparent = `00-${randomBytes(16).toString('hex')}-${randomBytes(8).toString('hex')}-0${Number(sampled)}`;
  const headers = {
    ':authority': host,
    ':method': 'GET',
    ':path': path,
    ':scheme': 'http',
    accept: 'application/json',
    'accept-encoding': 'gzip, deflate, br',
    'user-agent':
      'Mozilla/5.0 (X11; Linux x86_64) AppleWebKit/537.36 (KHTML, like Gecko) Chrome/140.0.0.0 Safari/537.36',
    'x-envoy-attempt-count': '1',
    'x-forwarded-client-cert': `By=${API};Hash=${randomBytes(32).toString('hex')};Subject="";URI=${WEB}`,
    'x-forwarded-proto': 'http',
    'x-request-id': randomUUID(),
    traceparent,
    ...credential,
  };
  const peer = (address: string, portValue: number, principal: string) => ({
    address: { socketAddress: { address, portValue } },
    principal,
  });
  const http = {
    id: '10963382841029384756',
    method: 'GET',
    headers,
    path,
    host,
    scheme: 'http',
    protocol: 'HTTP/1.1',
  };
  const attributes = {
    source: peer('10.8.1.23', 51_234, WEB),
    destination: peer('10.8.2.7', 8080, API),
    request: { time: { seconds: nowInSeconds(), nanos: 123_456_000 }, http },
  };
  return { frame: grpcFrame(coding.requestSerialize({ attributes })), traceparent, status, subject };
}

export interface Caller {
  subject: string;
  credential: Record<string, string>;
}

export function tokenCallers(key: SigningKey, count: number): Caller[] {
  return Array.from({ length: count }, () => {
    const subject = randomUUID();
    return { subject, credential: { authorization: `Bearer ${tokenFor(key, subject)}` } };
  });
}

/** At least 500 questions, from each caller in turn, spread over `routes` routes. */
export function questionsFrom(callers: Caller[], { routes = 10, sampledShare = 0 } = {}): Question[] {
  return Array.from({ length: Math.max(500, callers.length) }, (_, index) => {
    const { subject, credential } = callers[index % callers.length];
    const sampled = index % 100 < sampledShare * 100;
    return question(`/api/v1/things${(index * 37) % routes}/${1000 + index}?page=2`, credential, {
      subject,
      sampled,
    });
  });
}
