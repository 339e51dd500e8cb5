// The `replay` field of a decision line. Logs outlive releases: a change of meaning needs a new version.
import { hash } from 'node:crypto';

export const REPLAY_VERSION = 1;

/** A header or query parameter. A withheld value is null, or true if it held a script marker. */
export type LoggedField = readonly [name: string, value: string | null | true];

export interface LoggedCaller {
  /** The authenticator's type; its name and the subject are on the line itself. */
  readonly type: string;
  /** A withheld claim reads "***", or {} if it was a map. */
  readonly claims: Readonly<Record<string, unknown>>;
  /** Only for an API key. A token's come from its claims. */
  readonly client?: string | undefined;
  readonly roles?: readonly string[] | undefined;
  readonly scopes?: readonly string[] | undefined;
}

export interface LoggedResource {
  /** The digest of its URL, which may hold a secret. */
  readonly url: string;
  /** The digest of the parameters in that URL. */
  readonly params: string;
  /** The top-level fields that were looked for. */
  readonly fields?: readonly string[] | undefined;
  /** Those of them that it has. Absent if there is no such resource. */
  readonly values?: Readonly<Record<string, unknown>> | undefined;
}

/** A question's `questionKey`, and its answer; null if the call failed. */
export type LoggedAnswer = readonly [key: string, answer: boolean | null];

export function digestOf(value: string | readonly string[]): string {
  return hash('sha256', JSON.stringify(value), 'base64url').slice(0, 22);
}

export interface ReplayInputs {
  readonly v: typeof REPLAY_VERSION;
  /** Milliseconds since 1970. */
  readonly at: number;
  readonly scheme: string;
  /** The connection's. */
  readonly address?: string | undefined;
  /** The host as it was sent, where that differs from the line's. */
  readonly authority?: string | undefined;
  readonly headers: readonly LoggedField[];
  readonly query?: readonly LoggedField[] | undefined;
  /** The rest of a Referer can hold a credential. Empty if it is no URL. */
  readonly refererOrigin?: string | undefined;
  readonly bodyBytes?: number | undefined;
  /** Present if the line's `mcp` has the call's method and name unchanged. It lists the arguments that it has so. */
  readonly mcpArguments?: readonly string[] | undefined;
  /** The route's, if the request got as far as authentication. */
  readonly authenticators?: readonly string[] | undefined;
  /** The places that they found empty, although the request has the header or parameter. */
  readonly empty?: readonly string[] | undefined;
  /** The place of the credential that decided. */
  readonly credential?: string | undefined;
  readonly caller?: LoggedCaller | undefined;
  readonly resource?: LoggedResource | undefined;
  readonly answers?: readonly LoggedAnswer[] | undefined;
  /** What is masked or left out beside headers and parameters, as CEL would name it. */
  readonly withheld?: readonly (readonly string[])[] | undefined;
}

/** Why a line has no inputs. */
export const OMISSIONS = {
  masked: 'the path, host or method is masked or cut',
  names: 'the name of a header or parameter could be personal or a credential',
  size: 'the request is too large to log',
  malformed: 'the proxy did not describe the request',
} as const;

export interface OmittedInputs {
  readonly v: typeof REPLAY_VERSION;
  readonly omitted: keyof typeof OMISSIONS;
}
