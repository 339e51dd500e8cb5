// `npm start [-- --grpc ADDR --health ADDR]`: installs what is missing, and serves examples/postern.yaml.
import { spawn } from 'node:child_process';
import { setTimeout as sleep } from 'node:timers/promises';
import { parseArgs } from 'node:util';
import { inProject, installAndBuild, runOrExit } from './lib/project.js';

const BIN = 'dist/cli/main.js';
const CONFIG = 'examples/postern.yaml';

const { grpc, health } = parseArgs({
  options: {
    grpc: { type: 'string', default: '127.0.0.1:9191' },
    health: { type: 'string', default: '127.0.0.1:9192' },
  },
}).values;

const check = `node ${BIN} check --server ${grpc} -H "Authorization: Bearer $TOKEN"`;
const NEXT_STEPS = `
postern is serving ${CONFIG}. In another terminal, from this folder:

  # A token for alice
  TOKEN=$(node ${BIN} token -c ${CONFIG} --sub alice)

  # Allowed
  ${check} http://localhost/orders

  # Refused, because alice is no Admin
  ${check} -X DELETE http://localhost/orders/7
`;

async function isReady() {
  const response = await fetch(`http://${health}/readyz`).catch(() => undefined);
  return response?.ok;
}

installAndBuild();
runOrExit(process.execPath, ['examples/create-key.mjs']);

if (await isReady()) {
  console.error(
    `Something already serves ${health}. Stop it, or run: npm start -- --grpc ADDR --health ADDR`,
  );
  process.exit(2);
}

const server = spawn(process.execPath, [BIN, 'serve', '-c', CONFIG, '--grpc', grpc, '--health', health], {
  cwd: inProject(''),
  stdio: 'inherit',
});
server.on('exit', (code) => process.exit(code ?? 1));
for (const signal of ['SIGINT', 'SIGTERM']) process.on(signal, () => server.kill('SIGTERM'));

while (!(await isReady())) await sleep(100);
console.log(NEXT_STEPS);
