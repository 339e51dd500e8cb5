// Runs Envoy, postern with its console, and a small upstream, until Ctrl-C or until one of them ends.
import { spawn, spawnSync } from 'node:child_process';
import { readFileSync } from 'node:fs';
import { setTimeout as sleep } from 'node:timers/promises';
import { parse } from 'yaml';
import { demoAddresses, freePort } from './lib/demo-addresses.js';
import { demoSteps } from './lib/demo-steps.js';
import { obtain } from './lib/programs.js';
import { inProject, runOrExit } from './lib/project.js';

const START_TIMEOUT_MS = 60_000;
const STOP_TIMEOUT_MS = 10_000;

const addresses = demoAddresses();
const children = [];
let stopping = false;

/** This process then ends by itself, with its last child. */
function stop(failure) {
  if (stopping) return;
  stopping = true;
  if (failure) {
    console.error(failure);
    process.exitCode = 1;
  }
  for (const child of children) child.kill('SIGINT');
  setTimeout(() => {
    for (const child of children) child.kill('SIGKILL');
  }, STOP_TIMEOUT_MS).unref();
}

function start(name, command, args, variables) {
  const env = { ...process.env, ...variables };
  const child = spawn(command, args, { cwd: inProject('.'), env, stdio: ['ignore', 'inherit', 'inherit'] });
  child.on('error', (error) => stop(`${name} cannot be started: ${error.message}`));
  // Ctrl-C reaches the children too, and one can end before this process has heard it.
  child.on('exit', (code, signal) =>
    stop(code === 0 || signal === 'SIGINT' ? undefined : `${name} ended (${signal ?? `exit code ${code}`}).`),
  );
  children.push(child);
}

async function waitFor(name, url) {
  const deadline = Date.now() + START_TIMEOUT_MS;
  while (!stopping) {
    const response = await fetch(url, { signal: AbortSignal.timeout(2000) }).catch(() => undefined);
    await response?.body?.cancel();
    // An edited configuration may refuse the request, which shows as well that the parts are connected.
    if (response?.status < 500) return;
    if (Date.now() > deadline) stop(`${name} did not answer ${url} within a minute.`);
    await sleep(100);
  }
}

function findEnvoy() {
  try {
    const envoy = obtain('envoy');
    // A wheel can install on a system that its binary does not run on.
    const { status, error, stderr } = spawnSync(envoy, ['--version'], { encoding: 'utf8' });
    return status === 0 ? { envoy } : { whyNoEnvoy: `${envoy} fails: ${error?.message ?? stderr.trim()}` };
  } catch (error) {
    return { whyNoEnvoy: error.message };
  }
}

/** examples/envoy.yaml on the demo's addresses, and without the admin listener. */
function envoyConfiguration(upstream) {
  const moved = { 10000: addresses.port, 9191: addresses.grpc, 8080: upstream };
  return JSON.stringify(parse(readFileSync(inProject('examples/envoy.yaml'), 'utf8')), (key, value) => {
    if (key === 'admin') return undefined;
    const address = key === 'socket_address' && moved[value.port_value];
    return address ? { address: address.host, port_value: address.port } : value;
  });
}

runOrExit(process.execPath, ['examples/create-key.mjs']);
const { envoy, whyNoEnvoy } = findEnvoy();
const upstream = { host: '127.0.0.1', port: await freePort() };
for (const signal of ['SIGINT', 'SIGTERM', 'SIGHUP']) process.on(signal, () => stop());

const files = ['-c', 'examples/postern.yaml', '-c', 'examples/console.yaml'];
const listeners = ['--grpc', addresses.grpc.text, '--health', addresses.health.text];
start('postern', process.execPath, ['dist/cli/main.js', 'serve', ...files, ...listeners], {
  CONSOLE_ADDRESS: addresses.console.text,
});
await waitFor('postern', `http://${addresses.health.text}/readyz`);

if (envoy && !stopping) {
  start('The upstream', process.execPath, ['k8s/demo/upstream.mjs'], {
    HOST: upstream.host,
    PORT: upstream.port,
  });
  const options = ['--disable-hot-restart', '--concurrency', '1', '--log-level', 'error'];
  start('Envoy', envoy, [...options, '--config-yaml', envoyConfiguration(upstream)]);
  await waitFor('Envoy', `http://${addresses.port.text}/health`);
}
if (!stopping) console.log(demoSteps(addresses, whyNoEnvoy));
