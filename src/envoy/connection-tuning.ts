// Two things that grpc-js has no option for. Both reach into it, and one into Node: if either changes shape, only
// speed is lost, and a test says so.
import type { Http2Session } from 'node:http2';

const CALLS_PER_TUNING = 32;
/** No limit, in effect. Past one, a backlog's headers pile up here as open calls while their messages wait in Envoy. */
const CONNECTION_WINDOW_BYTES = 2 ** 30;
/** Copying more than this would cost more than it saves. */
const MAX_STREAMS_COPIED = 256;
/** A later Node might keep a second reference to its Map of streams. */
const LAST_NODE_CHECKED = 26;

const isChecked = Number.parseInt(process.versions.node, 10) <= LAST_NODE_CHECKED;

type Streams = Map<number, unknown>;
type Session = Http2Session & Record<symbol, { streams?: Streams } | undefined>;

/**
 * Node keeps a connection's open streams in a Map. Once that is in V8's old space, so is every table that it outgrows,
 * still pointing at its streams: each finished call then survives all young collections, which makes them a fifth of
 * a Check's cost. A new Map now and then stays young.
 */
function renewStreamTable(session: Session): boolean {
  const key = Object.getOwnPropertySymbols(session).find(({ description }) => description === 'state');
  const state = key && isChecked ? session[key] : undefined;
  const streams = state?.streams;
  if (!state || !streams || !(streams.size <= MAX_STREAMS_COPIED)) return false;
  state.streams = new (streams.constructor as new (entries: Streams) => Streams)(streams);
  return true;
}

const widened = new WeakSet<Session>();

/** Says whether it could do both. */
export function tuneConnectionOf(call: object): boolean {
  const session = (call as { call?: { stream?: { session?: Session } } }).call?.stream?.session;
  if (!session || session.destroyed) return false;
  if (!widened.has(session)) session.setLocalWindowSize(CONNECTION_WINDOW_BYTES);
  widened.add(session);
  return renewStreamTable(session);
}

let calls = 0;

export function keepConnectionsTuned(call: object): void {
  calls = (calls + 1) % CALLS_PER_TUNING;
  if (calls === 0) tuneConnectionOf(call);
}
