import { SECRET_NAME, SECRET_VALUE } from '../../common/secret-shapes.js';
import { isMap, valueAt } from '../../common/values.js';
import type { Context } from '../../core/context.js';
import type { CredentialSource } from '../../core/identity.js';
import { pathText, type ValuePath } from './reads.js';
import type { Rule } from './rule.js';
import { mcpText, requestText } from './values.js';

const HIDDEN = '(hidden)';
const MAX_DEPTH_SHOWN = 6;

/** A copy without whatever is named or shaped like a credential. */
function shown(name: string, value: unknown, depth = 0): unknown {
  if (value === undefined) return null;
  if (SECRET_NAME.test(name) || depth > MAX_DEPTH_SHOWN) return HIDDEN;
  if (typeof value === 'string') return SECRET_VALUE.test(value) ? HIDDEN : value;
  if (Array.isArray(value)) return value.map((item) => shown('', item, depth + 1));
  if (!isMap(value)) return value;
  return Object.fromEntries(Object.entries(value).map(([key, item]) => [key, shown(key, item, depth + 1)]));
}

function requestValue(context: Context, path: ValuePath, secrets: readonly CredentialSource[]): unknown {
  const [, field, name] = path;
  if (field === undefined) return HIDDEN;
  if (field === 'time') return new Date(context.now).toISOString();
  if (field !== 'headers' && field !== 'query') return requestText(context, field);
  const map = field === 'headers' ? context.request.headers : context.query;
  if (name === undefined) return Object.fromEntries([...map.keys()].map((key) => [shown('', key), HIDDEN]));
  if (!map.has(name)) return undefined;
  const place = field === 'headers' ? 'header' : 'query';
  const sources = context.credential ? [context.credential.source, ...secrets] : secrets;
  return sources.some((source) => source.in === place && source.name === name) ? HIDDEN : map.get(name);
}

/** Arguments are shown only where `logArguments` asks for them. */
function mcpValue({ mcp }: Context, [, field, ...path]: ValuePath): unknown {
  if (field === 'method' || field === 'name') return mcp && mcpText(mcp, field);
  const shownArguments = mcp?.shownArguments ?? {};
  return Object.hasOwn(shownArguments, path[0] ?? '') ? valueAt(shownArguments, path) : HIDDEN;
}

function valueRead(context: Context, path: ValuePath, secrets: readonly CredentialSource[]): unknown {
  if (path[0] === 'request') return requestValue(context, path, secrets);
  return path[0] === 'mcp' ? mcpValue(context, path) : valueAt(context, path);
}

function valuesSeen(
  rule: Rule,
  context: Context,
  secrets: readonly CredentialSource[],
): Record<string, unknown> {
  const entries = rule.paths.map((path) => {
    const value = valueRead(context, path, secrets);
    return [pathText(path), shown(path.at(-1) ?? '', value)];
  });
  return Object.fromEntries(entries);
}

export interface Explaining {
  /** What a failure counts as. */
  readonly failed: 'fail' | 'shadow';
  /** Where the configuration's credentials travel. */
  readonly secrets: readonly CredentialSource[];
  readonly inBaseline?: boolean;
}

/** One step for the rule, and one for each rule inside it. */
export function explainRule(rule: Rule, context: Context, how: Explaining, depth = 0): void {
  const failure = rule.check(context);
  const isLeaf = rule.kind === 'leaf';
  let text = `${rule.label} ${failure ? 'does not pass' : 'passes'}`;
  if (failure?.open) text = isLeaf ? `${rule.label} was not asked` : `${rule.label} is undecided`;
  else if (failure?.evaluated === false) {
    text = isLeaf ? failure.why.replace(`policy "${rule.name}": `, '') : `${rule.label} cannot be evaluated`;
  }
  context.explain?.({
    stage: 'policy',
    outcome: failure ? (failure.open ? 'note' : how.failed) : 'pass',
    name: rule.name,
    text: how.inBaseline && depth === 0 ? `${text} (the baseline requires it)` : text,
    values: isLeaf ? valuesSeen(rule, context, how.secrets) : undefined,
    depth,
  });
  for (const child of rule.children) explainRule(child, context, how, depth + 1);
}
