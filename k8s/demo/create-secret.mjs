// Creates the demo's Secret from random values, once. An existing one is never read or changed.
import { randomBytes } from 'node:crypto';
import { readFileSync } from 'node:fs';
import { request } from 'node:https';

const [name, accountFolder = '/var/run/secrets/kubernetes.io/serviceaccount'] = process.argv.slice(2);
const account = (file) => readFileSync(`${accountFolder}/${file}`, 'utf8').trim();
const random = () => randomBytes(32).toString('hex');

const options = {
  method: 'POST',
  host: process.env.KUBERNETES_SERVICE_HOST,
  port: process.env.KUBERNETES_SERVICE_PORT,
  path: `/api/v1/namespaces/${account('namespace')}/secrets`,
  ca: account('ca.crt'),
  headers: { authorization: `Bearer ${account('token')}`, 'content-type': 'application/json' },
  signal: AbortSignal.timeout(30_000),
};
const secret = {
  apiVersion: 'v1',
  kind: 'Secret',
  metadata: { name },
  stringData: { REDIS_PASSWORD: random(), TOKEN_SECRET: random() },
};

request(options, (response) => {
  // The body repeats the values, so it is never printed.
  response.resume();
  const outcome = { 201: 'created', 409: 'exists already' }[response.statusCode];
  console.log(`Secret ${name} ${outcome ?? `was refused with status ${response.statusCode}`}`);
  process.exitCode = outcome ? 0 : 1;
}).end(JSON.stringify(secret));
