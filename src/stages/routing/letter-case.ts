const NON_ASCII = /[\u0080-\uffff]/;

export function isAscii(text: string): boolean {
  return !NON_ASCII.test(text);
}

/** Lower case, but for the two letters that would turn into ASCII: few servers read the Kelvin sign as "k". */
export function foldCase(text: string): string {
  return isAscii(text) ? text.toLowerCase() : text.replace(/[^\u0130\u212a]+/g, (run) => run.toLowerCase());
}

/** As the most lenient servers compare, to which "ſ" is "s" and "ı" is "i". */
export function foldCaseWidely(text: string): string {
  return text.toUpperCase().toLowerCase().replaceAll('i\u0307', 'i');
}
