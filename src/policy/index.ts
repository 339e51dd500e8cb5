import * as z from 'zod';
import type { Stage } from '../core/snapshot.js';
import type { Build, Expressions } from '../settings/build.js';
import type { Setting } from '../settings/setting.js';
import { refuseUnbuilt } from '../settings/unbuilt.js';

export const policySchema = z.unknown();
export const requireSchema = z.unknown();

/** One item of a `require`: a policy's name, or a policy written in place. */
export interface Requirement {
  readonly setting: Setting;
  /** Whether the route's `mode: shadow` covers it. */
  readonly shadow: boolean;
}

export interface Policies extends Expressions {
  /** Undefined if nothing is required. */
  forRoute(requirements: readonly Requirement[]): Stage | undefined;
  warnOfUnused(): void;
}

export function compilePolicies(
  section: Setting,
  _parts: { readonly build: Build; readonly authenticatorNames: readonly string[] },
): Policies {
  refuseUnbuilt(section);
  return {
    forRoute: (requirements) => requirements[0] && refuseUnbuilt(requirements[0].setting),
    condition: refuseUnbuilt,
    text: refuseUnbuilt,
    warnOfUnused: () => undefined,
  };
}
