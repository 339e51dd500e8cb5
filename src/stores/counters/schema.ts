import * as z from 'zod';
import { withoutBrackets } from '../../common/addresses.js';
import { duration, integer, oneOrMany, parsedText, text } from '../../config/schemas.js';

export interface RedisAddress {
  readonly host: string;
  readonly port: number;
  readonly secure: boolean;
  readonly database: number;
  readonly username: string | undefined;
  readonly password: string | undefined;
}

const REDIS_PORT = 6379;
const SENTINEL_PORT = 26379;
const URL_FORM = 'redis[s]://[user:password@]host[:port][/database], with special characters percent-encoded';

function parseUrl(written: string, defaultPort: number): RedisAddress | undefined {
  try {
    const { protocol, hostname, port, pathname, username, password, search, hash } = new URL(written);
    if (!/^rediss?:$/.test(protocol) || !hostname || search || hash || !/^(\/\d{0,5})?$/.test(pathname))
      return undefined;
    return {
      host: withoutBrackets(hostname),
      port: Number(port || defaultPort),
      secure: protocol === 'rediss:',
      database: Number(pathname.slice(1)),
      username: decodeURIComponent(username) || undefined,
      password: decodeURIComponent(password) || undefined,
    };
  } catch {
    return undefined;
  }
}

function nodes(defaultPort: number): z.ZodType<RedisAddress[]> {
  const parse = (node: string): RedisAddress | undefined =>
    parseUrl(node.includes('://') ? node : `redis://${node}`, defaultPort);
  return oneOrMany(parsedText(parse, `must be host:port or ${URL_FORM}`));
}

export const countersSchema = z
  .strictObject({
    url: parsedText(
      (url) => (url === 'memory' ? url : parseUrl(url, REDIS_PORT)),
      `must be "memory" or ${URL_FORM}`,
    )
      .optional()
      .describe(
        '`memory` (the default), or a redis:// or rediss:// URL. Percent-encode special characters in its password.',
      ),
    cluster: nodes(REDIS_PORT).optional().describe('Some nodes of a Redis Cluster, in place of `url`.'),
    sentinel: z
      .strictObject({
        master: text.describe('The name under which the sentinels watch the master.'),
        nodes: nodes(SENTINEL_PORT).describe('The addresses of the sentinels.'),
        username: text.optional().describe("The sentinels' own ACL user."),
        password: text.optional().describe("The sentinels' own password."),
        database: integer(0, 99_999).optional().describe("The master's database. The default is 0."),
      })
      .optional()
      .describe('Finds the master through Redis Sentinel, in place of `url`.'),
    username: text.optional().describe('The ACL user, in place of one in a URL.'),
    password: text.optional().describe('The password, without encoding, in place of one in a URL.'),
    tls: z
      .strictObject({
        ca: text.optional().describe("A PEM file of authorities to trust in place of the system's."),
        cert: text.optional().describe('A PEM file with a client certificate.'),
        key: text.optional().describe("A PEM file with that certificate's key."),
        serverName: text.optional().describe("The name in the server's certificate, if it is not the host."),
      })
      .optional()
      .describe('Turns TLS on, as rediss:// does, also for sentinels.'),
    timeout: duration({ min: 1, max: 60_000 })
      .optional()
      .describe('The maximum time that a request waits for Redis, up to 60s. The default is `50ms`.'),
  })
  .describe('Where short-lived state is kept: rate limits, anomaly counts and blocks.');

export type CountersSettings = z.output<typeof countersSchema>;
