import { createRequire } from 'node:module';

export interface LinearRegExp {
  test(text: string): boolean;
}

/** An RE2 pattern, which no input can make backtrack. Throws if it is not valid. The engine loads on first use. */
export function linearRegExp(pattern: string): LinearRegExp {
  const { RE2JS } = createRequire(import.meta.url)('@bufbuild/re2') as typeof import('@bufbuild/re2');
  return RE2JS.compile(pattern);
}
