// What is known of CEL's values when the configuration loads.
import {
  type Impossible,
  impossibleHeader,
  impossibleHost,
  impossibleIp,
  impossibleMethod,
  impossiblePath,
  impossiblePeer,
  impossibleScope,
} from './impossible.js';

export interface Type {
  /** As the library names it. */
  readonly name: string;
  /** Of a map's keys. */
  readonly key?: Type | undefined;
  /** Of a list's items or a map's values. Absent if it has none. */
  readonly item?: Type | undefined;
  /** Of a map that has no other keys. */
  readonly fields?: Readonly<Record<string, Type>>;
  /** Finds the literals that such a value never equals. */
  readonly impossible?: Impossible;
}

export const DYN: Type = { name: 'dyn' };
export const BOOL: Type = { name: 'bool' };
export const STRING: Type = { name: 'string' };
export const TIMESTAMP: Type = { name: 'google.protobuf.Timestamp' };

export const listOf = (item: Type | undefined): Type => ({ name: 'list', item });
export const mapOf = (item: Type): Type => ({ name: 'map', key: STRING, item });
export const textBut = (impossible: Impossible): Type => ({ ...STRING, impossible });
const record = (fields: Record<string, Type>): Type => ({ ...mapOf(DYN), fields });

export type Variables = ReadonlyMap<string, Type>;

/** Every variable. `authenticator` is the type of `identity.authenticator`, which depends on the configuration. */
export function variableTypes(authenticator: Type): Variables {
  return new Map(
    Object.entries({
      identity: record({
        authenticator,
        subject: textBut(impossiblePeer),
        client: STRING,
        roles: listOf(STRING),
        scopes: listOf(textBut(impossibleScope)),
        claims: mapOf(DYN),
      }),
      params: mapOf(STRING),
      resource: DYN,
      mcp: record({ method: STRING, name: STRING, arguments: mapOf(DYN) }),
      request: record({
        method: textBut(impossibleMethod),
        host: textBut(impossibleHost),
        path: textBut(impossiblePath),
        query: mapOf(STRING),
        headers: { ...mapOf(STRING), key: textBut(impossibleHeader) },
        ip: textBut(impossibleIp),
        peer: textBut(impossiblePeer),
        time: TIMESTAMP,
      }),
    }),
  );
}

export function isNumber({ name }: Type): boolean {
  return name === 'int' || name === 'uint' || name === 'double';
}

/** The type of a value that may be either. */
export function either(a: Type | undefined, b: Type | undefined): Type | undefined {
  if (!a || !b || a === b) return a ?? b;
  if (a.name !== b.name) return DYN;
  return { name: a.name, key: either(a.key, b.key), item: either(a.item, b.item) };
}

/** A comparison with null is how many test for presence, and does no harm. */
export function mayEqual(a: Type | undefined, b: Type | undefined): boolean {
  if (!a || !b || [a, b].some(({ name }) => name === 'dyn' || name === 'null_type')) return true;
  return (isNumber(a) && isNumber(b)) || (a.name === b.name && mayEqual(a.item, b.item));
}

const WORDS: Readonly<Record<string, string>> = {
  string: 'text',
  int: 'a number',
  uint: 'a number',
  double: 'a number',
  bool: 'true or false',
  bytes: 'bytes',
  null_type: 'null',
  dyn: 'any value',
  'net.IP': 'an IP address',
  'net.CIDR': 'a network',
};

export function inWords({ name }: Type): string {
  return WORDS[name] ?? `a ${name.replace('google.protobuf.', '').toLowerCase()}`;
}
