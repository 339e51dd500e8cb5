const INSTANT =
  /^(\d{4}-\d\d-\d\d)(?:[Tt ](\d\d:\d\d(?::\d\d(?:\.\d{1,9})?)?) ?([Zz]|[+-]\d\d(?::?\d\d)?)?)?$/;

/** An ISO 8601 date, or date and time, in milliseconds since 1970. Without an offset it is UTC. */
export function parseInstant(text: string): number | undefined {
  const [, date, time = '00:00', zone = 'Z'] = INSTANT.exec(text) ?? [];
  // Date.parse takes 30 February for a day in March.
  if (date === undefined || new Date(date).getUTCDate() !== Number(date.slice(8))) return undefined;
  const offset = zone.length === 1 ? 'Z' : `${zone.slice(0, 3)}:${zone.length > 3 ? zone.slice(-2) : '00'}`;
  const value = Date.parse(`${date}T${time}${offset}`);
  return Number.isNaN(value) ? undefined : value;
}

export function formatInstant(time: number): string {
  return new Date(time).toISOString();
}
