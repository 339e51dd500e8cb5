import { Child } from './child.js';
import { tempFolder } from './folder.js';
import { freePort } from './ports.js';
import {
  POSTGRES_PASSWORD,
  POSTGRES_USER,
  type Postgres,
  postgresUrl,
  queryPostgres,
  unprivileged,
} from './postgres.js';
import { programPath } from './programs.js';

/** In transaction mode, and wiping the session after each transaction, so that any reliance on one shows. */
export async function startPgBouncer(
  postgres: Postgres,
  { poolSize = 4, maxClients = 100 } = {},
): Promise<Postgres> {
  const port = await freePort();
  const folder = tempFolder({
    users: `"${POSTGRES_USER}" "${POSTGRES_PASSWORD}"\n`,
    'pgbouncer.ini': `[databases]
* = host=127.0.0.1 port=${postgres.port}
[pgbouncer]
listen_addr = 127.0.0.1
listen_port = ${port}
unix_socket_dir =
auth_type = scram-sha-256
auth_file = users
pool_mode = transaction
default_pool_size = ${poolSize}
max_client_conn = ${maxClients}
server_reset_query_always = 1
server_idle_timeout = 2
`,
  });
  const bouncer = new Child(programPath('pgbouncer'), ['pgbouncer.ini'], {
    ...unprivileged,
    cwd: folder.dir,
  });
  await bouncer.ready(() => queryPostgres(postgresUrl(port, 'postgres'), 'select 1'));
  return {
    port,
    newDatabase: async () => (await postgres.newDatabase()).replace(`:${postgres.port}/`, `:${port}/`),
  };
}
