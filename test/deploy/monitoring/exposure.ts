export interface Exposed {
  type: string;
  /** Each label, with the values that it has. */
  labels: Map<string, Set<string>>;
}

/** The metrics in Prometheus's text format, by name. */
export function parseExposure(text: string): Map<string, Exposed> {
  const metrics = new Map<string, Exposed>();
  let labels: Exposed['labels'] = new Map();
  for (const line of text.split('\n')) {
    const [, name, type] = /^# TYPE (\w+) (\w+)$/.exec(line) ?? [];
    if (name) {
      labels = new Map();
      metrics.set(name, { type, labels });
    }
    if (line.startsWith('#')) continue;
    for (const [, label, value] of line.matchAll(/(\w+)="(.*?)"/g))
      labels.set(label, (labels.get(label) ?? new Set<string>()).add(value));
  }
  return metrics;
}

/** Prometheus adds these when it scrapes. */
const TARGET_LABELS = ['namespace', 'pod', 'app'];
const WORDS = new Set(
  'sum max topk rate increase avg_over_time histogram_quantile vector and or unless'.split(' '),
);
const GROUPING = /\b(?:by|on) \(([^)]*)\)/g;
const SELECTOR = /\b([a-z_]\w*)(?:\{([^}]*)\})?(?:\[[^\]]*\])?/gi;

/** What a query, or a template that shows its labels, uses that is not exposed. Any word that is not known is a metric. */
export function faultsIn(query: string, template: string, exposed: Map<string, Exposed>): string[] {
  const faults: string[] = [];
  const available = new Set(TARGET_LABELS);
  for (const [, series, matchers = ''] of query.replace(GROUPING, '').matchAll(SELECTOR)) {
    if (WORDS.has(series)) continue;
    const metric = exposed.get(series.replace(/_bucket$/, ''));
    if (!metric || series.endsWith('_bucket') !== (metric.type === 'histogram')) {
      faults.push(`no metric ${series}`);
      continue;
    }
    if (metric.type === 'gauge' && new RegExp(`(rate|increase)\\(${series}\\b`).test(query))
      faults.push(`${series} is no counter`);
    for (const label of metric.labels.keys()) available.add(label);
    for (const [, label, values] of matchers.matchAll(/(\w+)(?:=~?|![=~])"(.*?)"/g)) {
      if (TARGET_LABELS.includes(label)) continue;
      const unknown = values.split('|').filter((value) => !metric.labels.get(label)?.has(value));
      faults.push(...unknown.map((value) => `no ${series} with ${label}=${value}`));
    }
  }
  const grouped = [...query.matchAll(GROUPING)].flatMap(([, labels]) => labels.split(/, */));
  const shown = [...template.matchAll(/\{\{(?: \$labels\.)?(\w+)/g)].map(([, label]) => label);
  const kept = /^\(?(sum|max|topk|histogram_quantile)\b/.test(query) ? new Set(grouped) : available;
  const missing = [
    ...grouped.filter((label) => !available.has(label)),
    ...shown.filter((label) => !kept.has(label)),
  ];
  return [...faults, ...missing.map((label) => `no label ${label}`)];
}
