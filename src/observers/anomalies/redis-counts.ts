import { randomBytes } from 'node:crypto';
import type { Scripts } from '../../stores/counters/index.js';
import type { Block } from './block-list.js';
import type { CountResult, Entry } from './counts.js';
import { ANOMALY_SCRIPT, SHARED_KEYS } from './redis-script.js';

const PREFIX = 'anomalies:1:';

export interface BlockChange {
  readonly block: Block;
  /** When it was lifted, if it was. */
  readonly lifted?: number | undefined;
}

/** A block in Redis. `cause` is JSON within JSON, since Lua refuses some text that a subject can hold. */
interface StoredBlock {
  readonly id: string;
  readonly since: number;
  readonly ending: number;
  readonly cause: string;
  readonly lifted?: number | undefined;
}

type CountReply = [] | [windowStart: number, count: number, raisesAlert: number, block: string];

function changeOf(text: string): BlockChange {
  const { id, since, ending, cause, lifted }: StoredBlock = JSON.parse(text);
  return { block: { ...JSON.parse(cause), id, since, until: ending }, lifted };
}

function storedOf({ block: { id, since, until, ...cause }, lifted }: BlockChange): StoredBlock {
  return { id, since, ending: until, cause: JSON.stringify(cause), lifted };
}

/** The counts and blocks that replicas share. Each call takes MAX_ITEMS_PER_CALL at most, and rejects if Redis fails. */
export class RedisCounts {
  readonly #scripts: Scripts;
  readonly #replica = randomBytes(9).toString('base64url');

  constructor(scripts: Scripts) {
    this.#scripts = scripts;
  }

  get isUp(): boolean {
    return this.#scripts.isUp;
  }

  /** Undefined for a caller for whom there is no room. */
  async add(entries: readonly Entry[], now: number): Promise<(CountResult | undefined)[]> {
    const sent = entries.map(({ key, kind, count, threshold, windowMs, block }) => ({
      ...{ id: key, kind, count, threshold, windowMs },
      ...(block && { blockMs: block.durationMs, cause: JSON.stringify(block.cause) }),
    }));
    const keys = entries.map(({ key }) => `caller:${key}`);
    const replies = await this.#run<CountReply[]>({ now, entries: sent, replica: this.#replica }, keys);
    return replies.map((reply) => {
      if (reply.length === 0) return undefined;
      const [windowStart, count, raisesAlert, block] = reply;
      return {
        windowStart,
        count,
        raisesAlert: raisesAlert === 1,
        block: block ? changeOf(block).block : undefined,
      };
    });
  }

  /** Says of each whether there was room. */
  async put(changes: readonly BlockChange[], now: number): Promise<boolean[]> {
    return (await this.#run<number[]>({ now, put: changes.map(storedOf) })).map(Boolean);
  }

  /** `after` is '0', or the `next` of an earlier call. */
  async changes(after: string, now: number): Promise<{ next: string; changes: BlockChange[] }> {
    const [next, ...texts] = await this.#run<[string, ...string[]]>({ now, after });
    return { next, changes: texts.map(changeOf) };
  }

  #run<Reply>(call: object, callerKeys: readonly string[] = []): Promise<Reply> {
    const keys = [...SHARED_KEYS, ...callerKeys].map((key) => PREFIX + key);
    return this.#scripts.run(ANOMALY_SCRIPT, keys, JSON.stringify(call)) as Promise<Reply>;
  }
}
