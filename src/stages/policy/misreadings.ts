// Roles, scopes and claims are compared literally. These are the values that other systems read in another way.
import { quoted } from '../../common/values.js';

export type Literal = string | number | boolean;

/** What the author of a value may have meant by it. */
export interface Misreading {
  /** Whether the author would take this value of the caller's for a match. */
  readonly fits: (held: unknown) => boolean;
  /** With the fix. */
  readonly why: string;
  /** False where the value is as likely to be meant literally, and so deserves no warning. */
  readonly likely: boolean;
}

/** Istio's `*`, `prefix*` and `*suffix`, and Cerbos's `*`. */
function wildcard(value: string, others: readonly Literal[]): Misreading | undefined {
  const [prefix = '', suffix, more] = value.split('*');
  if (suffix === undefined || more !== undefined || (prefix && suffix)) return undefined;
  const fits = (held: unknown): boolean => String(held).startsWith(prefix) && String(held).endsWith(suffix);
  // Nobody lists a value beside a wildcard that covers it: `[orders:*, orders:read]` names two scopes.
  if (others.some((other) => other !== value && fits(other))) return undefined;
  const fix = 'use `when`: startsWith(), endsWith() or has() for a pattern, `in` or == for this exact text';
  return { fits, why: `the * in ${quoted(value)} is not a wildcard; ${fix}`, likely: true };
}

function regularExpression(value: string): Misreading | undefined {
  if (!/^\^.*[$*]$|^\.\*.*\.\*$/.test(value)) return undefined;
  return {
    fits: () => true,
    why: `${quoted(value)} is not a regular expression here; use \`when\` with matches()`,
    likely: true,
  };
}

/** A scope has no spaces, a role may be an LDAP name, and a claim may be prose such as "Acme, Inc.". */
const JOINED = {
  scopes: /^[^\s,]+([\s,]+[^\s,]+)+$/,
  roles: /^[^\s,=]+(, ?[^\s,=]+)+$/,
  claims: /^[a-z][^\s,=]*(, ?[a-z][^\s,=]*)+$/,
};

function joinedList(value: string, shape: RegExp): Misreading | undefined {
  if (!shape.test(value)) return undefined;
  const parts = value.split(/[\s,]+/);
  const why = `${quoted(value)} is one value; write several as a list: [${parts.join(', ')}]`;
  return { fits: (held) => parts.includes(String(held)), why, likely: true };
}

/** Booleans to Kubernetes, which reads YAML 1.1, and text to postern. */
function oldBoolean(value: string): Misreading | undefined {
  if (!/^(yes|no|on|off)$/i.test(value)) return undefined;
  const meant = /^(yes|on)$/i.test(value);
  return { fits: (held) => held === meant, why: `${quoted(value)} is text; write ${meant}`, likely: false };
}

export function isInexact(value: unknown): boolean {
  return typeof value === 'number' && Math.abs(value) > Number.MAX_SAFE_INTEGER;
}

const INEXACT: Misreading = {
  fits: () => true,
  why: 'a number is too large to be exact; put it in quotes',
  likely: true,
};

export function misreadingsOf(kind: keyof typeof JOINED, values: readonly Literal[]): Misreading[] {
  return values.flatMap((value) => {
    if (typeof value !== 'string') return isInexact(value) ? [INEXACT] : [];
    const list = joinedList(value, JOINED[kind]);
    return regularExpression(value) ?? wildcard(value, values) ?? list ?? oldBoolean(value) ?? [];
  });
}

/** Istio splits these claims at spaces. */
export function wordsMisreading(claim: string, values: readonly Literal[]): Misreading[] {
  if (!['scope', 'scp', 'permission'].includes(claim)) return [];
  const words = values.map(String);
  return [
    {
      fits: (held) => typeof held === 'string' && held.split(' ').some((word) => words.includes(word)),
      why: `the claim ${claim} is compared whole, and not word by word; use \`scopes\``,
      likely: claim === 'scope' && !words.some((word) => word.includes(' ')),
    },
  ];
}

/** A warning for a claim's name that is a path in Istio, OPA or Keycloak. No caller has such a claim. */
export function claimNameFault(claim: string): string | undefined {
  if (!/^(request\.auth|input|\$|identity\.claims|realm_access|resource_access)\.|\[\w+\]$/.test(claim))
    return undefined;
  return 'this is taken as the name of one top-level claim; reach a nested claim with `when`, as identity.claims.a.b';
}
