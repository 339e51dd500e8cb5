import { Child } from './child.js';
import { tempFolder } from './folder.js';
import { freePort } from './ports.js';
import { programPath } from './programs.js';

/** A real Cerbos with one policy, on loopback and with its telemetry off. Gives its AuthZEN URL. */
export async function startCerbos(policy: string): Promise<{ url: string; child: Child }> {
  const [http, grpc] = [await freePort(), await freePort()];
  const folder = tempFolder({ 'policies/policy.yaml': policy });
  folder.writeAll({
    'cerbos.yaml': {
      server: { httpListenAddr: `127.0.0.1:${http}`, grpcListenAddr: `127.0.0.1:${grpc}` },
      storage: { driver: 'disk', disk: { directory: folder.path('policies'), watchForChanges: false } },
      telemetry: { disabled: true },
    },
  });
  const env = { CERBOS_NO_TELEMETRY: '1' };
  const child = new Child(programPath('cerbos'), ['server', '--config', folder.path('cerbos.yaml')], { env });
  await child.ready(async () => {
    const { ok } = await fetch(`http://127.0.0.1:${http}/_cerbos/health`);
    if (!ok) throw new Error('Cerbos is not healthy yet');
  });
  return { url: `http://127.0.0.1:${http}/access/v1/evaluation`, child };
}
