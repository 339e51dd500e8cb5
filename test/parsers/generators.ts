import fc from 'fast-check';

export const anyText = fc.string({ unit: 'binary', maxLength: 12 });

/** Text made of a format's own pieces, which comes far nearer to being valid than random text does. */
export function madeOf(...pieces: string[]): fc.Arbitrary<string> {
  return fc.array(fc.constantFrom(...pieces), { maxLength: 12 }).map((parts) => parts.join(''));
}

/** Functions that cut a text short, or insert, replace or drop a few of its characters. */
export const damage: fc.Arbitrary<(text: string) => string> = fc
  .tuple(fc.nat(), fc.constantFrom(0, 1, 2, 5, Infinity), fc.oneof(madeOf(...'.:=",[]{} -_0aZ'), anyText))
  .map(([at, dropped, inserted]) => (text) => {
    const start = at % (text.length + 1);
    return text.slice(0, start) + inserted.slice(0, 2) + text.slice(start + dropped);
  });
