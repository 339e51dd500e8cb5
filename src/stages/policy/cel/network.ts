// Kubernetes' `ip()` and `cidr()`. The library's only way to a new type is a protobuf message, so each is one that holds its text.
import type { CelFunc, CelValue } from '@bufbuild/cel';
import type { DescMessage, Registry } from '@bufbuild/protobuf';
import ipaddr from 'ipaddr.js';
import { inNetworks, type Network, normalizeAddress, parseNetwork } from '../../../common/addresses.js';
import { cel, PlainError } from './library.js';

type Address = Network[0];

/** As in Kubernetes, an address has no zone and is not IPv4-mapped. */
function addressIn(text: string): string | undefined {
  const address = text.includes('%') ? undefined : normalizeAddress(text);
  return address?.includes(':') === text.includes(':') ? address : undefined;
}

function networkIn(text: string): Network | undefined {
  const [host = '', length] = text.split('/');
  return length !== undefined && addressIn(host) ? parseNetwork(text) : undefined;
}

function addressOf(text: string): string {
  const address = addressIn(text);
  if (address === undefined) throw new PlainError('a value is not an IP address');
  return address;
}

function networkOf(text: string): Network {
  const network = networkIn(text);
  if (network === undefined) throw new PlainError('a value is not a network');
  return network;
}

function containsNetwork(outer: Network, [address, length]: Network): boolean {
  return length >= outer[1] && inNetworks(address.toString(), [outer]);
}

function masked([address, length]: Network): string {
  const family = address.kind() === 'ipv4' ? ipaddr.IPv4 : ipaddr.IPv6;
  return `${family.networkAddressFromCIDR(`${address}/${length}`)}/${length}`;
}

const ADDRESS_TESTS: Readonly<Record<string, (address: Address) => boolean>> = {
  isUnspecified: (address) => address.toByteArray().every((byte) => byte === 0),
  isLoopback: (address) => address.range() === 'loopback',
  isLinkLocalUnicast: (address) => address.range() === 'linkLocal',
  isLinkLocalMulticast: (address) => /^(224\.0\.0\.|ff.2:)/.test(address.toString()),
  isGlobalUnicast: (address) =>
    address.toByteArray().some(Boolean) &&
    !['loopback', 'linkLocal', 'multicast', 'broadcast'].includes(address.range()),
};

export function networkExtension(): { registry: Registry; funcs: CelFunc[] } {
  const {
    celFunc,
    celMethod,
    CelScalar,
    objectType,
    create,
    createFileRegistry,
    FileDescriptorProtoSchema,
    FieldDescriptorProto_Type,
  } = cel();
  const { BOOL, INT, STRING } = CelScalar;
  const field = [{ name: 'text', number: 1, type: FieldDescriptorProto_Type.STRING }];
  const messageType = ['IP', 'CIDR'].map((name) => ({ name, field }));
  const file = create(FileDescriptorProtoSchema, {
    name: 'net.proto',
    package: 'net',
    syntax: 'proto3',
    messageType,
  });
  const registry = createFileRegistry(file, () => undefined);
  const IP = objectType(registry.getMessage('net.IP') as DescMessage);
  const CIDR = objectType(registry.getMessage('net.CIDR') as DescMessage);

  const ip = (text: string) => ({ $typeName: IP.name, text: addressOf(text) });
  const cidr = (text: string) => ({ $typeName: CIDR.name, text: networkOf(text).join('/') });
  const textOf = (value: CelValue<typeof IP> | string): string =>
    typeof value === 'string' ? value : (value.message as unknown as { text: string }).text;

  const funcs = [
    celFunc('ip', [STRING], IP, ip),
    celFunc('cidr', [STRING], CIDR, cidr),
    celFunc('isIP', [STRING], BOOL, (text) => addressIn(text) !== undefined),
    celFunc('isCIDR', [STRING], BOOL, (text) => networkIn(text) !== undefined),
    celFunc('ip.isCanonical', [STRING], BOOL, (text) => addressOf(text) === text),
    celFunc('string', [IP], STRING, textOf),
    celFunc('string', [CIDR], STRING, textOf),
    celMethod('family', IP, [], INT, function () {
      return textOf(this).includes(':') ? 6n : 4n;
    }),
    ...Object.entries(ADDRESS_TESTS).map(([name, test]) =>
      celMethod(name, IP, [], BOOL, function () {
        return test(ipaddr.parse(textOf(this)));
      }),
    ),
    ...[IP, STRING].map((type) =>
      celMethod('containsIP', CIDR, [type], BOOL, function (address) {
        return inNetworks(addressOf(textOf(address)), [networkOf(textOf(this))]);
      }),
    ),
    ...[CIDR, STRING].map((type) =>
      celMethod('containsCIDR', CIDR, [type], BOOL, function (inner) {
        return containsNetwork(networkOf(textOf(this)), networkOf(textOf(inner)));
      }),
    ),
    celMethod('ip', CIDR, [], IP, function () {
      return ip(networkOf(textOf(this))[0].toString());
    }),
    celMethod('masked', CIDR, [], CIDR, function () {
      return cidr(masked(networkOf(textOf(this))));
    }),
    celMethod('prefixLength', CIDR, [], INT, function () {
      return BigInt(networkOf(textOf(this))[1]);
    }),
  ];
  return { registry, funcs };
}
