// Node keeps a connection's open streams in a Map. Once that is in V8's old space, so is every table that it
// outgrows, still pointing at its streams: each finished call then survives all young collections, which makes
// them a fifth of a Check's cost. Replacing the Map now and then keeps it young.
//
// This reaches into grpc-js and Node. If either changes shape only the saving is lost, and a test says so.

const CALLS_PER_RENEWAL = 32;
/** Copying more than this would cost more than it saves. */
const MAX_STREAMS_COPIED = 256;
/** A later Node might keep a second reference to the Map. */
const LAST_NODE_CHECKED = 26;

const isChecked = Number.parseInt(process.versions.node, 10) <= LAST_NODE_CHECKED;

type Streams = Map<number, unknown>;

interface GrpcCall {
  readonly call?: {
    readonly stream?: { readonly session?: Record<symbol, { streams?: Streams } | undefined> };
  };
}

/** Says whether it could. */
export function renewStreamTable(call: object): boolean {
  const session = isChecked ? (call as GrpcCall).call?.stream?.session : undefined;
  const key =
    session && Object.getOwnPropertySymbols(session).find(({ description }) => description === 'state');
  const state = key && session[key];
  const streams = state?.streams;
  if (!state || !streams || !(streams.size <= MAX_STREAMS_COPIED)) return false;
  state.streams = new (streams.constructor as new (entries: Streams) => Streams)(streams);
  return true;
}

let calls = 0;

export function keepStreamTableYoung(call: object): void {
  calls = (calls + 1) % CALLS_PER_RENEWAL;
  if (calls === 0) renewStreamTable(call);
}
