import { formatDuration } from '../../../common/quantities.js';
import type { Json } from '../../api/shapes.js';
import { ApiError, get, type Page, post } from '../client.js';
import { button, type Child, h } from '../dom.js';
import { count, exactTime, relativeTime, sentence, share } from '../format.js';
import { linkTo, saveFilters, type ViewContent, type ViewContext } from '../navigation.js';
import { badge, card, facts, twoLines } from '../parts/components.js';
import { openForm } from '../parts/dialogs.js';
import { filterBar, optional, searchBox, select } from '../parts/forms.js';
import { empty, errorText, notify, panel } from '../parts/states.js';
import { type Column, table } from '../parts/table.js';

type Limit = Json<'Limit'>;
type Usage = Json<'Usage'>;

const WHO: Readonly<Record<Limit['by'], string>> = {
  caller: 'Subject or address',
  ip: 'Address',
  peer: "Peer's name",
  expression: "Expression's value",
  global: 'All callers together',
};

function termsOf({ algorithm, requests, per, zone, hasTiers }: Limit): Child {
  const period = typeof per === 'number' ? formatDuration(per) : per;
  const rate = `${count(requests)} ${algorithm === 'concurrency' ? 'at once' : `per ${period}`}`;
  return twoLines(rate, [zone, hasTiers && 'has tiers'].filter(Boolean).join(' · '));
}

const COLUMNS: readonly Column<Limit>[] = [
  {
    title: 'Limit',
    width: 'half',
    cell: ({ name, inBaseline }) => [
      h('a', { href: linkTo('usage', { limit: name }) }, name),
      inBaseline && [' ', badge('baseline')],
    ],
  },
  { title: 'Quota', width: 'half', cell: termsOf },
  { title: 'Algorithm', cell: ({ algorithm }) => h('code', '', algorithm) },
  { title: 'Counted by', cell: ({ by }) => WHO[by] },
];

const pathOf = (limit: string, action: string): string => `limits/${encodeURIComponent(limit)}/${action}`;

function openReset({ limit, who, authenticator, used }: Usage, changed: () => void): void {
  const text = ['The count of ', h('b', '', who ?? 'all callers'), ' for ', h('code', '', limit)];
  openForm('Reset the count?', h('p', '', text, ` goes from ${count(used)} to 0. This cannot be undone.`), {
    label: 'Reset the count',
    danger: true,
    submit: () => post(pathOf(limit, 'reset'), { who, authenticator }),
    done() {
      notify('The count is reset. Every replica knows within 5 seconds.');
      changed();
    },
  });
}

function usageCard(usage: Usage, { can }: ViewContext, changed: () => void): Child {
  const { who, authenticator, used, quota, remaining, resets, warnings } = usage;
  return h(
    'div',
    'usage stack',
    h(
      'p',
      '',
      h('strong', '', count(used)),
      ` of ${count(quota)} used `,
      remaining === 0 ? badge('used up', 'limit') : h('span', 'muted', `(${share(used, quota)})`),
    ),
    h('progress', { max: quota || 1, value: quota ? used : 1, ariaLabel: 'Share of the quota that is used' }),
    facts([
      ['Count of', who ?? WHO.global],
      ['Authenticator', authenticator],
      ['Remaining', count(remaining)],
      ['Resets', resets && [relativeTime(resets), ', at ', exactTime(resets)]],
    ]),
    warnings.map((warning) => h('p', 'notice info', sentence(warning))),
    used > 0 &&
      can('postern:usage.write') &&
      h(
        'div',
        '',
        button('Reset', () => openReset(usage, changed), 'risky'),
      ),
  );
}

function lookUp(limits: readonly Limit[], context: ViewContext): HTMLElement {
  const { params, service } = context;
  const limit = select(
    limits.map(({ name }) => [name, name]),
    params.get('limit'),
    'Limit',
  );
  const who = searchBox('Whose count', '', params.get('who'));
  const names = service?.authenticators.map(({ name }) => [name, name] as const) ?? [];
  const authenticator = select(
    [['', 'Any authenticator'], ...names],
    params.get('authenticator'),
    'Authenticator',
  );
  const result = panel(async () => {
    const by = limits.find(({ name }) => name === limit.value)?.by ?? 'caller';
    Object.assign(who, { placeholder: WHO[by], disabled: by === 'global' });
    authenticator.hidden = names.length < 2 || (by !== 'caller' && by !== 'expression');
    const query = {
      who: who.disabled ? undefined : optional(who),
      authenticator: authenticator.hidden ? undefined : optional(authenticator),
    };
    saveFilters('usage', { limit: limit.value, ...query });
    if (!who.disabled && !query.who)
      return empty(
        'Whose count?',
        'Counts are stored under hashes, so they cannot be listed. Type the exact value.',
      );
    try {
      return usageCard(await get<Usage>(pathOf(limit.value, 'usage'), query), context, reload);
    } catch (error) {
      if (error instanceof ApiError && error.code === 'invalid_request')
        return empty('No such count', errorText(error));
      throw error;
    }
  });
  function reload(): void {
    void result.reload();
  }
  return h('div', 'card', filterBar(reload, limit, who, authenticator), result.element);
}

export function usageView(context: ViewContext): ViewContent {
  const content = panel(async () => {
    const { items } = await get<Page<Limit>>('limits');
    if (items.length === 0) return empty('No limits', "This service's configuration has none.");
    return h('div', 'stack', lookUp(items, context), card('Limits', table(items, COLUMNS)));
  });
  return { body: content.element };
}
