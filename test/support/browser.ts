import { type Browser, chromium } from 'playwright-core';
import { onCleanup } from './cleanup.js';
import { programPath } from './programs.js';

// Playwright's own flags already stop background networking and updates.
const FLAGS = [
  '--disable-gpu',
  '--disable-quic',
  '--host-resolver-rules=MAP *.localhost 127.0.0.1, MAP * ~NOTFOUND, EXCLUDE localhost, EXCLUDE 127.0.0.1',
];

/** Headless Chromium that resolves no name but localhost and its subdomains. */
export async function startBrowser(): Promise<Browser> {
  const browser = await chromium.launch({ executablePath: programPath('chromium'), args: FLAGS });
  onCleanup(() => browser.close());
  return browser;
}
