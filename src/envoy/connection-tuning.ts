// Two things that grpc-js has no option for. Both reach into it, and one into Node: if either changes shape, only
// speed is lost, and a test says so.
import type { Http2Session } from 'node:http2';

const CALLS_PER_TUNING = 32;
/** More open streams than this are a backlog. */
const BACKLOG_STREAMS = 128;
/** No limit, in effect. */
const WIDE_WINDOW_BYTES = 2 ** 30;
/** A later Node might keep a second reference to its Map of streams. */
const LAST_NODE_CHECKED = 26;

const isChecked = Number.parseInt(process.versions.node, 10) <= LAST_NODE_CHECKED;

type Streams = Map<number, unknown>;
type Session = Http2Session & Record<symbol, { streams?: Streams } | undefined>;

/**
 * With HTTP/2's window of 64 KiB, a backlog's headers would pile up here as open calls while their messages waited in
 * Envoy. Until there is one, the small window is better: it keeps few calls alive at once.
 */
function widenWindow(session: Session): void {
  if ((session.state.effectiveLocalWindowSize ?? 0) < WIDE_WINDOW_BYTES)
    session.setLocalWindowSize(WIDE_WINDOW_BYTES);
}

/**
 * Node keeps a connection's open streams in a Map. Once that is in V8's old space, so is every table that it outgrows,
 * still pointing at its streams: each finished call then survives all young collections, which makes them a fifth of
 * a Check's cost. A new Map now and then stays young.
 */
function renewed(streams: Streams): Streams {
  return new (streams.constructor as new (entries: Streams) => Streams)(streams);
}

/** Says what it did, if anything. */
export function tuneConnectionOf(call: object): 'widened' | 'renewed' | undefined {
  const session = (call as { call?: { stream?: { session?: Session } } }).call?.stream?.session;
  if (!session || session.destroyed) return undefined;
  const key = Object.getOwnPropertySymbols(session).find(({ description }) => description === 'state');
  const state = key && session[key];
  if (!state?.streams) return undefined;
  if (state.streams.size > BACKLOG_STREAMS) {
    widenWindow(session);
    return 'widened';
  }
  if (!isChecked) return undefined;
  state.streams = renewed(state.streams);
  return 'renewed';
}

let calls = 0;

export function keepConnectionsTuned(call: object): void {
  calls = (calls + 1) % CALLS_PER_TUNING;
  if (calls === 0) tuneConnectionOf(call);
}
