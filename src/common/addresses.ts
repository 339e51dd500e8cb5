import { isIPv4, isIPv6 } from 'node:net';
import ipaddr from 'ipaddr.js';

export type Network = readonly [address: ipaddr.IPv4 | ipaddr.IPv6, prefixLength: number];

const IPV4_MAPPED_PREFIX = 96;

/** The one spelling of an IP address (IPv4-mapped ones become IPv4), or undefined if the text is none. */
export function normalizeAddress(text: string): string | undefined {
  if (isIPv4(text)) return text;
  if (!text.includes(':') || !isIPv6(text)) return undefined;
  return ipaddr.process(text.replace(/%.*/, '')).toString();
}

/** What a normalized address counts as. One IPv6 customer holds a whole /64. */
export function addressBucket(address: string): string {
  if (!address.includes(':')) return address;
  const prefix = ipaddr.IPv6.parse(address).parts.slice(0, 4);
  return `${new ipaddr.IPv6([...prefix, 0, 0, 0, 0]).toString()}/64`;
}

/** `10.0.0.0/8`, `2001:db8::/32`, or a single address. */
export function parseNetwork(text: string): Network | undefined {
  const [, host = '', length] = /^([^/]+)(?:\/(\d{1,3}))?$/.exec(text) ?? [];
  const normalized = normalizeAddress(host);
  if (normalized === undefined) return undefined;
  const address = ipaddr.parse(normalized);
  const bits = address.kind() === 'ipv4' ? 32 : 128;
  const mapped = bits === 32 && host.includes(':');
  const prefixLength = length === undefined ? bits : Number(length) - (mapped ? IPV4_MAPPED_PREFIX : 0);
  return prefixLength >= 0 && prefixLength <= bits ? [address, prefixLength] : undefined;
}

/** `address` must be normalized. */
export function inNetworks(address: string, networks: readonly Network[]): boolean {
  if (networks.length === 0) return false;
  const parsed = address.includes(':')
    ? ipaddr.IPv6.parse(address)
    : new ipaddr.IPv4(address.split('.').map(Number));
  return networks.some(([base, length]) => base.kind() === parsed.kind() && parsed.match(base, length));
}

/** A URL or an authority has an IPv6 address in brackets. */
export function withoutBrackets(host: string): string {
  return host.replace(/^\[(.*)\]$/, '$1');
}

/** Takes a host name or an address, the latter with or without brackets. */
export function isLoopback(host: string): boolean {
  const address = normalizeAddress(withoutBrackets(host));
  return host === 'localhost' || address === '::1' || address?.startsWith('127.') === true;
}

const CLUSTER_HOST = /^[^.]+$|\.(svc|local|internal|localhost)\.?$/;
const PRIVATE_ADDRESS = /^(10\.|192\.168\.|172\.(1[6-9]|2\d|3[01])\.|f[cd][0-9a-f]{2}:)/;

/** Loopback, a private address, or a name that only a cluster's DNS knows. */
export function isClusterLocal(host: string): boolean {
  if (isLoopback(host)) return true;
  const address = normalizeAddress(withoutBrackets(host));
  return address === undefined ? CLUSTER_HOST.test(host) : PRIVATE_ADDRESS.test(address);
}
