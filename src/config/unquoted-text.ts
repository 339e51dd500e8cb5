import { CST, Lexer } from 'yaml';

const OPENERS = ['{', '['];
const CLOSERS = ['}', ']'];
/** The lexer's own marks, which are not in the text. */
const MARKS = [CST.DOCUMENT, CST.FLOW_END, CST.SCALAR];

/**
 * Where unquoted text inside `{ … }` or `[ … ]` runs into a brace or bracket, as `/orders/{id}` and `${URL}` do. The
 * parser takes that for a new collection, and reports each token after it. Gives one offset for each line.
 */
export function unquotedTextOffsets(text: string): number[] {
  const offsets: number[] = [];
  let [offset, depth, endOfLine] = [0, 0, 0];
  let previous = '';
  let scalarAt: number | undefined;
  for (const token of new Lexer().lex(text)) {
    if (previous === CST.SCALAR) scalarAt = depth > 0 ? offset : undefined;
    else if (token.trim() !== '' || token.includes('\n')) {
      if (OPENERS.includes(token) && scalarAt !== undefined && offset >= endOfLine) {
        offsets.push(scalarAt);
        endOfLine = text.indexOf('\n', offset) + 1 || text.length;
      }
      if (OPENERS.includes(token)) depth++;
      else if (CLOSERS.includes(token)) depth = Math.max(0, depth - 1);
      else if (token === CST.FLOW_END) depth = 0;
      scalarAt = undefined;
    }
    if (!MARKS.includes(token)) offset += token.length;
    previous = token;
  }
  return offsets;
}
