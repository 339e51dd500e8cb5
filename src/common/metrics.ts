/** Beyond this, the label values of new series become `other`. */
export const MAX_SERIES_PER_METRIC = 20_000;

interface Series {
  /** Lines of the text format; `labels` are `name="value"` pairs. */
  render(name: string, labels: readonly string[]): string[];
}

function sample(name: string, labels: readonly string[], value: number): string {
  return `${name}${labels.length > 0 ? `{${labels.join(',')}}` : ''} ${value}`;
}

export class Counter implements Series {
  #count = 0;
  #source: (() => number) | undefined;

  get value(): number {
    return this.#source?.() ?? this.#count;
  }

  add(amount = 1): void {
    this.#count += amount;
  }

  /** For a total that something else keeps. It is read at each scrape. */
  follow(source: () => number): void {
    this.#source = source;
  }

  render(name: string, labels: readonly string[]): string[] {
    return [sample(name, labels, this.value)];
  }
}

export class Gauge implements Series {
  #source: number | (() => number) = 0;

  /** A function is read at each scrape. */
  set(source: number | (() => number)): void {
    this.#source = source;
  }

  render(name: string, labels: readonly string[]): string[] {
    return [sample(name, labels, typeof this.#source === 'number' ? this.#source : this.#source())];
  }
}

export class Histogram implements Series {
  readonly #buckets: { readonly bound: number; count: number }[];
  #sum = 0;

  constructor(bounds: readonly number[]) {
    this.#buckets = [...bounds, Infinity].map((bound) => ({ bound, count: 0 }));
  }

  observe(value: number): void {
    const bucket = this.#buckets.find(({ bound }) => value <= bound);
    if (!bucket) return;
    bucket.count++;
    this.#sum += value;
  }

  render(name: string, labels: readonly string[]): string[] {
    let total = 0;
    const buckets = this.#buckets.map(({ bound, count }) => {
      total += count;
      return sample(`${name}_bucket`, [...labels, `le="${bound === Infinity ? '+Inf' : bound}"`], total);
    });
    return [...buckets, sample(`${name}_sum`, labels, this.#sum), sample(`${name}_count`, labels, total)];
  }
}

/** One metric. Label values come from the configuration or a closed list, never from a request. */
export class Family<S extends Series> {
  readonly #series = new Map<string, { readonly labels: string[]; readonly series: S }>();
  readonly #labelNames: readonly string[];
  readonly #create: () => S;

  constructor(labelNames: readonly string[], create: () => S) {
    this.#labelNames = labelNames;
    this.#create = create;
  }

  /** The series with these label values. On the request path, look it up once and keep it. */
  with(...values: string[]): S {
    const known = this.#series.get(values.join('\0'));
    if (known) return known.series;
    const bounded = this.#series.size < MAX_SERIES_PER_METRIC ? values : values.map(() => 'other');
    const key = bounded.join('\0');
    const labels = this.#labelNames.map((label, index) => {
      const escaped = (bounded[index] ?? '').replace(/["\\]/g, '\\$&').replaceAll('\n', '\\n');
      return `${label}="${escaped}"`;
    });
    const entry = this.#series.get(key) ?? { labels, series: this.#create() };
    this.#series.set(key, entry);
    return entry.series;
  }

  /** For a label that names a state, whose old value must go when the state changes. */
  clear(): void {
    this.#series.clear();
  }

  render(name: string): string[] {
    return [...this.#series.values()].flatMap(({ labels, series }) => series.render(name, labels));
  }
}

/** Metrics in Prometheus's text format. Declaring a name again gives the same metric, so counts survive a reload. */
export class Metrics {
  readonly #families = new Map<string, { readonly preamble: string; readonly family: Family<Series> }>();

  counter(name: string, help: string, labels: readonly string[] = []): Family<Counter> {
    return this.#declare(name, 'counter', help, new Family(labels, () => new Counter()));
  }

  gauge(name: string, help: string, labels: readonly string[] = []): Family<Gauge> {
    return this.#declare(name, 'gauge', help, new Family(labels, () => new Gauge()));
  }

  histogram(name: string, help: string, bounds: readonly number[]): Histogram {
    return this.#declare(name, 'histogram', help, new Family([], () => new Histogram(bounds))).with();
  }

  render(): string {
    const lines = [...this.#families].flatMap(([name, { preamble, family }]) => [
      preamble,
      ...family.render(name),
    ]);
    return `${lines.join('\n')}\n`;
  }

  #declare<S extends Series>(name: string, type: string, help: string, family: Family<S>): Family<S> {
    const known = this.#families.get(name);
    if (known) return known.family as Family<S>;
    this.#families.set(name, { preamble: `# HELP ${name} ${help}\n# TYPE ${name} ${type}`, family });
    return family;
  }
}
