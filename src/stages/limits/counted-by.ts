// Whose count a request goes to.
import { HIDDEN, type Masking } from '../../common/masking.js';
import { SECRET_NAME, SECRET_VALUE } from '../../common/secret-shapes.js';
import type { Context } from '../../core/context.js';
import type { Identity } from '../../core/identity.js';
import type { TextExpression } from '../../core/snapshot.js';
import { maskAndCut, maskedAddress, maskedField } from '../../observers/audit/masked-text.js';
import { counterKey } from '../../stores/counters/index.js';

const MAX_ITEMS_SHOWN = 8;

export interface CountedBy {
  /** Names the count in the store. */
  readonly key: (context: Context) => string;
  /** Names it in a reason, which is logged. */
  readonly describe: (context: Context, masking: Masking) => string;
}

export const COUNT_KEY = {
  caller: (authenticator: string, subject: string) => counterKey('caller', authenticator, subject),
  address: (bucket: string) => counterKey('address', bucket),
  peer: (peer: string) => counterKey('peer', peer),
  expression: (value: string | readonly string[]) => counterKey('expression', value),
  global: counterKey('global'),
} as const;

const callerKeys = new WeakMap<Identity, string>();

const ip: CountedBy = {
  key: ({ client }) => COUNT_KEY.address(client.bucket),
  describe: ({ client }, masking) => `the address ${maskedAddress(client.bucket, masking)}`,
};

const caller: CountedBy = {
  key(context) {
    const { identity } = context;
    if (identity?.subject === undefined) return ip.key(context);
    let key = callerKeys.get(identity);
    if (key === undefined) {
      key = COUNT_KEY.caller(identity.authenticator, identity.subject);
      callerKeys.set(identity, key);
    }
    return key;
  },
  describe(context, masking) {
    const { identity } = context;
    if (identity?.subject === undefined) return ip.describe(context, masking);
    return `${JSON.stringify(maskedField('subject', identity.subject, masking))} of ${identity.authenticator}`;
  },
};

const peer: CountedBy = {
  key: (context) => (context.request.peer ? COUNT_KEY.peer(context.request.peer) : ip.key(context)),
  describe(context, masking) {
    const name = context.request.peer;
    if (!name) return ip.describe(context, masking);
    return `the peer ${masking.hidesField('peer') ? HIDDEN : maskAndCut(name, masking)}`;
  },
};

export const COUNTED_BY = {
  caller,
  ip,
  peer,
  global: { key: () => COUNT_KEY.global, describe: () => 'all callers' },
} as const satisfies Record<string, CountedBy>;

/** Whether a value that is read from this path may be a credential, or is one that `log.mask` hides. */
function isConfidential(path: readonly string[], masking: Masking): boolean {
  const [, field = '', ...names] = path;
  if (path.some((step) => masking.hidesField(step)) || (field === 'ip' && masking.hidesAddress)) return true;
  // With no name, the expression computes it, and could read any.
  if (['headers', 'query', 'claims'].includes(field) && names.length === 0) return true;
  return names.some((name) => SECRET_NAME.test(name));
}

/** Callers for whom it gives nothing neither escape the limit nor share one count. `paths` are what it reads. */
export function countedByExpression(
  expression: TextExpression,
  paths: readonly (readonly string[])[],
  masking: Masking,
): CountedBy {
  const isHidden = paths.some((path) => isConfidential(path, masking));
  const shown = (text: string): string =>
    isHidden || SECRET_VALUE.test(text) ? HIDDEN : maskedField('subject', text, masking);
  return {
    key(context) {
      const value = expression(context);
      return value?.length ? COUNT_KEY.expression(value) : caller.key(context);
    },
    describe(context) {
      const value = expression(context);
      if (!value?.length) return caller.describe(context, masking);
      return JSON.stringify(
        typeof value === 'string' ? shown(value) : value.slice(0, MAX_ITEMS_SHOWN).map(shown),
      );
    },
  };
}
