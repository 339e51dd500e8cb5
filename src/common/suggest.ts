import { quoted } from './values.js';

const MAX_NAMES_LISTED = 12;

/** Edits needed to turn one text into the other; swapping two neighbours counts as one. */
function editDistance(from: string, to: string): number {
  let older: number[] = [];
  let previous = Array.from({ length: to.length + 1 }, (_, column) => column);
  for (let row = 1; row <= from.length; row++) {
    const current = [row];
    for (let column = 1; column <= to.length; column++) {
      const swapped = from[row - 1] === to[column - 2] && from[row - 2] === to[column - 1];
      current[column] = Math.min(
        (previous[column] ?? Infinity) + 1,
        (current[column - 1] ?? Infinity) + 1,
        (previous[column - 1] ?? Infinity) + (from[row - 1] === to[column - 1] ? 0 : 1),
        swapped ? (older[column - 2] ?? Infinity) + 1 : Infinity,
      );
    }
    [older, previous] = [previous, current];
  }
  return previous[to.length] ?? 0;
}

export function nearestName(wrong: string, names: Iterable<string>): string | undefined {
  let nearest: string | undefined;
  let shortest = Math.max(2, Math.ceil(wrong.length / 3)) + 1;
  for (const name of names) {
    if (Math.abs(name.length - wrong.length) >= shortest) continue;
    const distance = editDistance(wrong.toLowerCase(), name.toLowerCase());
    if (distance < shortest) [nearest, shortest] = [name, distance];
  }
  return nearest;
}

/** The end of a message about an unknown name: the nearest valid one, or else the choices. */
export function suggestion(wrong: string, names: Iterable<string>): string {
  const choices = [...names];
  const nearest = nearestName(wrong, choices);
  if (nearest !== undefined) return `; did you mean "${nearest}"?`;
  if (choices.length === 0) return '; none is defined';
  const more = choices.length > MAX_NAMES_LISTED ? ', …' : '';
  return `; expected one of: ${choices.slice(0, MAX_NAMES_LISTED).join(', ')}${more}`;
}

/** The whole message about a reference to an authenticator, policy or the like that does not exist. */
export function noneNamed(kind: string, wrong: string, names: Iterable<string>): string {
  return `no ${kind} is named ${quoted(wrong)}${suggestion(wrong, names)}`;
}
