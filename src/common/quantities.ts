const DURATION_UNITS = new Map([
  ['d', 86_400_000],
  ['h', 3_600_000],
  ['m', 60_000],
  ['s', 1000],
  ['ms', 1],
]);
const SIZE_UNITS = new Map([
  ['GiB', 1024 ** 3],
  ['GB', 1e9],
  ['MiB', 1024 ** 2],
  ['MB', 1e6],
  ['KiB', 1024],
  ['KB', 1e3],
  ['kB', 1e3],
  ['B', 1],
]);

function parseQuantity(text: string, units: ReadonlyMap<string, number>): number | undefined {
  const [, amount, unit = ''] = /^(\d{1,15}(?:\.\d{1,6})?) ?([a-zA-Z]+)$/.exec(text) ?? [];
  const value = Math.round(Number(amount) * (units.get(unit) ?? Number.NaN));
  return Number.isSafeInteger(value) ? value : undefined;
}

function formatQuantity(value: number, units: ReadonlyMap<string, number>, smallest: string): string {
  const [unit, factor] = [...units].find(([, each]) => value >= each && value % each === 0) ?? [smallest, 1];
  return `${value / factor}${unit}`;
}

/** `50ms`, `10s`, `1m`, `1h` or `7d`, in milliseconds. */
export function parseDuration(text: string): number | undefined {
  return parseQuantity(text, DURATION_UNITS);
}

export function formatDuration(milliseconds: number): string {
  return formatQuantity(milliseconds, DURATION_UNITS, 'ms');
}

/** `512B`, `64KiB` or `10MB`, in bytes. */
export function parseSize(text: string): number | undefined {
  return parseQuantity(text, SIZE_UNITS);
}

export function formatSize(bytes: number): string {
  return formatQuantity(bytes, SIZE_UNITS, 'B');
}
