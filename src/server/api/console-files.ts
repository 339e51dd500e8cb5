import { readFile } from 'node:fs/promises';
import { packageFile } from '../../common/package-files.js';

/** No inline script or style, no other origin, and no way for a script to parse text as markup. */
export const CONTENT_SECURITY_POLICY = [
  "default-src 'none'",
  "script-src 'self'",
  "style-src 'self'",
  "img-src 'self'",
  "connect-src 'self'",
  "base-uri 'none'",
  "form-action 'none'",
  "frame-ancestors 'none'",
  "require-trusted-types-for 'script'",
  "trusted-types 'none'",
].join('; ');

export interface ConsoleFile {
  readonly name: string;
  readonly type: string;
}

export const CONSOLE_FILES: ReadonlyMap<string, ConsoleFile> = new Map([
  ['/', { name: 'index.html', type: 'text/html; charset=utf-8' }],
  ['/main.js', { name: 'main.js', type: 'text/javascript; charset=utf-8' }],
  ['/main.css', { name: 'main.css', type: 'text/css; charset=utf-8' }],
  ['/icon.svg', { name: 'icon.svg', type: 'image/svg+xml' }],
]);

export function readConsoleFile({ name }: ConsoleFile): Promise<Buffer> {
  return readFile(packageFile(`dist/console/${name}`));
}
