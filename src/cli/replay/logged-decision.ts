import * as z from 'zod';
import { isMap } from '../../common/values.js';
import { OMISSIONS, REPLAY_VERSION, type ReplayInputs } from '../../observers/telemetry/replay-format.js';
import { UnknownOutcome } from './unknown-outcome.js';

const DECISION = /"msg": ?"decision/;
/** Docker's json-file driver wraps each line. */
const WRAPPED = '{"log":"';
const MAX_TIME = 8.64e15;

const optionalText = z.string().optional();
const texts = z.array(z.string());
const fields = z.array(z.tuple([z.string(), z.union([z.string(), z.null(), z.literal(true)])]));

const inputsSchema: z.ZodType<ReplayInputs> = z.object({
  v: z.literal(REPLAY_VERSION),
  at: z.number().min(0).max(MAX_TIME),
  scheme: z.string(),
  address: optionalText,
  authority: optionalText,
  headers: fields,
  query: fields.optional(),
  refererOrigin: optionalText,
  bodyBytes: z.number().optional(),
  mcpArguments: texts.optional(),
  authenticators: texts.optional(),
  empty: texts.optional(),
  credential: optionalText,
  caller: z
    .object({
      type: z.string(),
      claims: z.custom<Record<string, unknown>>(isMap),
      client: optionalText,
      roles: texts.optional(),
      scopes: texts.optional(),
    })
    .optional(),
  resource: z
    .object({
      url: z.string(),
      params: z.string(),
      fields: texts.optional(),
      values: z.custom<Record<string, unknown>>(isMap).optional(),
    })
    .optional(),
  answers: z.array(z.tuple([z.string(), z.boolean().nullable()])).optional(),
  withheld: z.array(texts).optional(),
});

const lineSchema = z.object({
  decisionId: z.string(),
  allowed: z.boolean(),
  status: z.number(),
  code: optionalText,
  reason: optionalText,
  shadow: optionalText,
  route: optionalText,
  method: z.string(),
  host: z.string(),
  path: z.string(),
  mcp: z
    .object({
      method: z.string(),
      kind: z.enum(['tool', 'prompt', 'resource']).optional(),
      name: optionalText,
      arguments: z.custom<Record<string, unknown>>(isMap).optional(),
    })
    .optional(),
  authenticator: optionalText,
  subject: optionalText,
  ip: optionalText,
  peer: optionalText,
  replay: inputsSchema,
});

export type LoggedDecision = z.output<typeof lineSchema>;

export const NO_INPUTS = new UnknownOutcome('not_logged', 'the line was written without log.replay');
const DAMAGED = new UnknownOutcome('damaged', 'the line is cut short or altered');
const NEWER = new UnknownOutcome('version', 'a later release of postern wrote the line');

function jsonIn(text: string): unknown {
  // Whatever stands before it, such as a pod's name or a time, may hold a brace too.
  const own = text.indexOf('{"level"');
  try {
    return JSON.parse(text.slice(own < 0 ? text.indexOf('{') : own, text.lastIndexOf('}') + 1));
  } catch {
    return undefined;
  }
}

function unwrapped(text: string): string {
  const wrapper = text.startsWith(WRAPPED) ? jsonIn(text) : undefined;
  return isMap(wrapper) && typeof wrapper.log === 'string' ? wrapper.log : text;
}

/** postern writes `msg` last, so a line that was cut short lacks it. */
function beginsAsDecision(text: string): boolean {
  return text.includes('"decisionId":') && text.includes('"allowed":');
}

/** A decision, or why this one cannot be replayed; undefined for any other line. */
export function readLine(written: string): LoggedDecision | UnknownOutcome | undefined {
  const text = unwrapped(written);
  if (!beginsAsDecision(text) && !DECISION.test(text)) return undefined;
  const line = jsonIn(text);
  if (!isMap(line)) return beginsAsDecision(text) ? DAMAGED : undefined;
  if (line.msg !== 'decision' || line.decisionId === undefined) return undefined;
  const { replay } = line;
  if (!isMap(replay)) return NO_INPUTS;
  if (typeof replay.v === 'number' && replay.v > REPLAY_VERSION) return NEWER;
  const omission = replay.omitted && Object.entries(OMISSIONS).find(([key]) => key === replay.omitted);
  if (Array.isArray(omission))
    return new UnknownOutcome(omission[0] === 'masked' ? 'withheld' : 'not_logged', omission[1]);
  return lineSchema.safeParse(line).data ?? DAMAGED;
}
