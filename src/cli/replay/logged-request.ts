import type { Context } from '../../core/context.js';
import type { Denial } from '../../core/denial.js';
import type { Request } from '../../core/request.js';
import type { LoggedField } from '../../observers/telemetry/replay-format.js';
import type { ValuePath } from '../../stages/policy/index.js';
import type { LoggedDecision } from './logged-decision.js';
import { UnknownOutcome, withheld } from './unknown-outcome.js';

const BODY = new UnknownOutcome('body', 'input.schema or mcp reads the body, which is not logged');
const ABORTED: Denial = { code: 'internal_error', reason: 'the request cannot be replayed' };

/** Stands for a withheld value. Routing refuses a comma in a value that it reads, and so shows that it did. */
const PLACEHOLDER = 'withheld,';

function filled(fields: readonly LoggedField[], placeholder: string): [string, string][] {
  return fields.map(([name, value]) => [
    name,
    value === true ? `${placeholder}<script>` : (value ?? placeholder),
  ]);
}

function withheldIn(place: string, fields: readonly LoggedField[]): ValuePath[] {
  return fields.filter(([, value]) => typeof value !== 'string').map(([name]) => ['request', place, name]);
}

class WatchedHeaders extends Map<string, string> {
  onRead: ((name: string) => void) | undefined;

  override get(name: string): string | undefined {
    this.onRead?.(name);
    return super.get(name);
  }
}

/** A request as its log line tells it, which knows where the line is silent. */
export class LoggedRequest implements Request {
  readonly method: string;
  readonly host: string;
  readonly path: string;
  readonly scheme: string;
  readonly headers: WatchedHeaders;
  readonly address: string;
  readonly peer: string | undefined;
  readonly body: Uint8Array | undefined;

  readonly line: LoggedDecision;
  /** The values that are placeholders. */
  readonly unknown: ValuePath[];
  /** The first thing that the decision needed and the line lacks. Once it is set, the decision means nothing. */
  unknownOutcome: UnknownOutcome | undefined;

  constructor(line: LoggedDecision, placeholder = PLACEHOLDER) {
    const { headers, query = [], refererOrigin, bodyBytes, ...inputs } = line.replay;
    this.line = line;
    this.method = line.method;
    this.host = inputs.authority ?? line.host;
    this.path =
      query.length > 0 ? `${line.path}?${new URLSearchParams(filled(query, placeholder))}` : line.path;
    this.scheme = inputs.scheme;
    this.headers = new WatchedHeaders(filled(headers, placeholder));
    if (refererOrigin) this.headers.set('referer', `${refererOrigin}/${this.headers.get('referer')}`);
    this.address = inputs.address ?? '';
    this.peer = line.peer;
    this.body = bodyBytes ? this.#bodyOf(bodyBytes) : undefined;
    this.unknown = [
      ...(inputs.withheld ?? []),
      ...withheldIn('headers', headers),
      ...withheldIn('query', query),
    ];
  }

  lacks(...path: ValuePath): boolean {
    return this.unknown.some((each) => each.every((step, index) => step === path[index]));
  }

  /** Ends the decision at the stage that returns this. */
  abort(unknownOutcome: UnknownOutcome): Denial {
    this.unknownOutcome ??= unknownOutcome;
    return ABORTED;
  }

  /** Runs `work`, and aborts if that asks for a withheld header. */
  watching<T>(reader: string, work: () => T): T {
    this.headers.onRead = (name) => {
      // Guards need only the origin of a Referer.
      if (name === 'referer' && this.line.replay.refererOrigin !== undefined) return;
      if (this.lacks('request', 'headers', name)) this.abort(withheld(reader, `the header ${name}`));
    };
    try {
      return work();
    } finally {
      this.headers.onRead = undefined;
    }
  }

  /** Its length is known. Whoever asks for its bytes gets none. */
  #bodyOf(length: number): Uint8Array {
    const buffer = (): never => {
      throw new Error(this.abort(BODY).reason);
    };
    return Object.defineProperties(new Uint8Array(), { length: { value: length }, buffer: { get: buffer } });
  }
}

export function loggedRequestOf(context: Context): LoggedRequest {
  return context.request as LoggedRequest;
}
