// The parts of Envoy's configuration that doctor reads, as /config_dump writes them.
import * as z from 'zod';
import { UsageError } from '../../common/errors.js';
import { isMap } from '../../common/values.js';

const name = z.string().default('');
const flag = z.boolean().default(false);
const number = z.coerce.number();
const fields = z.record(z.string(), z.unknown());
const present = z.unknown().optional();

function list<Item extends z.ZodType>(item: Item): z.ZodDefault<z.ZodArray<Item>> {
  return z.array(item).default([]);
}

/** The error names a place but no value, since a dump holds secrets. */
export function read<Schema extends z.ZodType>(
  schema: Schema,
  value: unknown,
  what: string,
): z.output<Schema> {
  const { data, error } = schema.safeParse(value);
  if (!error) return data;
  const place = error.issues[0]?.path.join('.') || 'its start';
  throw new UsageError(`the dump has ${what} that is not as Envoy writes it, at ${place}`);
}

/** A `google.protobuf.Any`. */
export interface Typed {
  /** The message's full name. */
  readonly type: string;
  readonly fields: Readonly<Record<string, unknown>>;
}

const CAMEL_CASE = /^[a-z][a-z\d]*(?:[A-Z][a-z\d]*)+$/;

function inSnakeCase(value: unknown): unknown {
  if (Array.isArray(value)) return value.map(inSnakeCase);
  if (!isMap(value)) return value;
  const renamed = (key: string): string =>
    CAMEL_CASE.test(key) ? key.replace(/[A-Z]/g, (letter) => `_${letter.toLowerCase()}`) : key;
  return Object.fromEntries(Object.entries(value).map(([key, inner]) => [renamed(key), inSnakeCase(inner)]));
}

/** A TypedStruct is dumped as its author wrote it, and Envoy accepts camelCase there. */
export function unpack(packed: unknown): Typed {
  const given = isMap(packed) ? packed : {};
  const typeIn = (url: unknown): string =>
    typeof url === 'string' ? url.slice(url.lastIndexOf('/') + 1) : '';
  const type = typeIn(given['@type']);
  if (!type.endsWith('.TypedStruct')) return { type, fields: given };
  const value = inSnakeCase(given.value);
  return { type: typeIn(given.type_url), fields: isMap(value) ? value : {} };
}

const filterSchema = z.object({ name, typed_config: present, config_discovery: present, disabled: flag });
export type FilterEntry = z.output<typeof filterSchema>;

const addressSchema = z.object({
  socket_address: z.object({ address: name, port_value: number.optional() }).optional(),
  pipe: present,
  envoy_internal_address: z.object({ server_listener_name: name }).optional(),
});
export type Address = z.output<typeof addressSchema>;

const chainSchema = z.object({
  name,
  filter_chain_match: z.object({ destination_port: number.optional() }).optional(),
  filters: list(filterSchema),
  transport_socket: z.object({ typed_config: present }).optional(),
});
export type Chain = z.output<typeof chainSchema>;

export const listenerSchema = z.object({
  name,
  address: addressSchema.optional(),
  additional_addresses: list(z.object({ address: addressSchema })),
  internal_listener: present,
  use_original_dst: flag,
  listener_filters: list(filterSchema),
  filter_chains: list(chainSchema),
  default_filter_chain: chainSchema.optional(),
  filter_chain_matcher: present,
  fcds_config: present,
});
export type Listener = z.output<typeof listenerSchema>;

const overrides = { typed_per_filter_config: fields.optional() };

export const routeConfigSchema = z.object({
  ...overrides,
  vhds: present,
  virtual_hosts: list(
    z.object({
      name,
      ...overrides,
      matcher: present,
      routes: list(
        z.object({
          name,
          ...overrides,
          match: z.object({ connect_matcher: present }).optional(),
          redirect: present,
          direct_response: present,
          route: z
            .object({
              cluster: z.string().optional(),
              weighted_clusters: z.object({ clusters: list(z.object({ name, ...overrides })) }).optional(),
            })
            .optional(),
        }),
      ),
    }),
  ),
});

export const connectionManagerSchema = z.object({
  route_config: present,
  rds: z.object({ route_config_name: name }).optional(),
  http_filters: list(filterSchema),
  upgrade_configs: list(z.object({ upgrade_type: name, filters: list(filterSchema) })),
  access_log: list(z.object({ typed_config: present })),
  forward_client_cert_details: z.union([z.string(), z.number()]).default('SANITIZE'),
  forward_client_cert_matcher: present,
});
export type ConnectionManager = z.output<typeof connectionManagerSchema>;

const stringMatcherSchema = z.object({
  exact: z.string().optional(),
  prefix: z.string().optional(),
  suffix: z.string().optional(),
  contains: z.string().optional(),
  safe_regex: z.object({ regex: name }).optional(),
  ignore_case: flag,
});
export type StringMatcher = z.output<typeof stringMatcherSchema>;

export const grpcServiceSchema = z.object({
  envoy_grpc: z.object({ cluster_name: name, authority: name }).optional(),
  google_grpc: z.object({ target_uri: name }).optional(),
  timeout: z
    .string()
    .regex(/^\d+(\.\d+)?s$/)
    .optional(),
});
export type GrpcService = z.output<typeof grpcServiceSchema>;

const headerListSchema = z.object({ patterns: list(stringMatcherSchema) });

/** The settings that a route can replace. */
const checkShape = {
  grpc_service: grpcServiceSchema.optional(),
  http_service: present,
  with_request_body: z.object({ pack_as_bytes: flag }).optional(),
};

/** The HTTP filter. The network filter has some of the same fields. */
export const extAuthzSchema = z.object({
  ...checkShape,
  failure_mode_allow: flag,
  shadow_mode: flag,
  include_peer_certificate: flag,
  allowed_headers: headerListSchema.optional(),
  disallowed_headers: headerListSchema.optional(),
  filter_enabled: z
    .object({
      runtime_key: name,
      default_value: z.object({ numerator: number.default(0), denominator: z.string().default('HUNDRED') }),
    })
    .optional(),
  filter_enabled_metadata: z
    .object({
      filter: name,
      path: list(z.object({ key: name })),
      value: z.object({ string_match: stringMatcherSchema.optional() }),
      invert: flag,
    })
    .optional(),
});
export type ExtAuthz = z.output<typeof extAuthzSchema>;

export const extAuthzPerRouteSchema = z.object({
  disabled: flag,
  check_settings: z.object({ ...checkShape, disable_request_body_buffering: flag }).optional(),
});

const rbacRulesSchema = z.object({
  action: z.string().default('ALLOW'),
  policies: z
    .record(
      z.string(),
      z.object({
        permissions: list(fields),
        principals: list(fields),
        condition: present,
        checked_condition: present,
      }),
    )
    .default({}),
});
export type RbacRules = z.output<typeof rbacRulesSchema>;

export const rbacSchema = z.object({
  rules: rbacRulesSchema.optional(),
  matcher: present,
  shadow_rules: rbacRulesSchema.optional(),
  shadow_matcher: present,
  shadow_rules_stat_prefix: name,
});
export type Rbac = z.output<typeof rbacSchema>;

export const clusterSchema = z.object({
  name,
  type: z.string().default('STATIC'),
  cluster_type: present,
  load_assignment: z
    .object({
      endpoints: list(
        z.object({ lb_endpoints: list(z.object({ endpoint: z.object({ address: addressSchema }) })) }),
      ),
    })
    .optional(),
  circuit_breakers: z
    .object({
      thresholds: list(
        z.object({ priority: z.string().default('DEFAULT'), max_requests: number.optional() }),
      ),
    })
    .optional(),
  http2_protocol_options: present,
  typed_extension_protocol_options: fields.default({}),
});
export type Cluster = z.output<typeof clusterSchema>;

export function addressesOf(cluster: Cluster | undefined): Address[] {
  const localities = cluster?.load_assignment?.endpoints ?? [];
  return localities.flatMap(({ lb_endpoints }) => lb_endpoints.map(({ endpoint }) => endpoint.address));
}
