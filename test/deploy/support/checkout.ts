import { cpSync } from 'node:fs';
import { relative } from 'node:path';
import { type Folder, tempFolder } from '../../support/folder.js';
import { inProject } from '../../support/programs.js';

const NOT_IN_A_CLONE = /^(?:\.git|\.tools|node_modules|dist|coverage|examples\/(?:secrets|postern\.db.*))$/;

/** Installs take what they can from npm's cache. */
export const QUIET_NPM = {
  npm_config_prefer_offline: 'true',
  npm_config_audit: 'false',
  npm_config_fund: 'false',
  npm_config_update_notifier: 'false',
};

export const INSTALL_TIMEOUT_MS = 600_000;

/** The project as a fresh clone has it. Building there leaves alone the dist/ that other tests are running. */
export function freshCheckout(): Folder {
  const folder = tempFolder();
  const root = inProject('');
  cpSync(root, folder.dir, { recursive: true, filter: (path) => !NOT_IN_A_CLONE.test(relative(root, path)) });
  return folder;
}
