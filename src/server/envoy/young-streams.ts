// Node keeps a connection's open streams in a Map. Once that is in V8's old space, so is every table that it outgrows,
// still pointing at its streams: each finished call then survives all young collections, which makes them a fifth of
// a Check's cost. A new Map now and then stays young.
// This reaches into grpc-js and into Node: if either changes shape, only speed is lost, and a test says so.
import type { Http2Session } from 'node:http2';

const CALLS_PER_RENEWAL = 32;
/** More than this are not worth copying. */
const MAX_STREAMS = 256;
/** A later Node might keep a second reference to its Map of streams. */
const LAST_NODE_CHECKED = 26;

const isChecked = Number.parseInt(process.versions.node, 10) <= LAST_NODE_CHECKED;

type Streams = Map<number, unknown>;
type Session = Http2Session & Record<symbol, { streams?: Streams } | undefined>;

/** Says whether it did. */
export function renewStreamsOf(call: object): boolean {
  const session = (call as { call?: { stream?: { session?: Session } } }).call?.stream?.session;
  if (!isChecked || !session || session.destroyed) return false;
  const key = Object.getOwnPropertySymbols(session).find(({ description }) => description === 'state');
  const state = key && session[key];
  if (!state?.streams || state.streams.size > MAX_STREAMS) return false;
  state.streams = new (state.streams.constructor as new (entries: Streams) => Streams)(state.streams);
  return true;
}

let calls = 0;

export function keepStreamsYoung(call: object): void {
  calls = (calls + 1) % CALLS_PER_RENEWAL;
  if (calls === 0) renewStreamsOf(call);
}
