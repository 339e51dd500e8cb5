import { publishedSchema } from '../../src/compile/schema.js';
import { apiPage } from './api.js';
import { commandsPage } from './commands.js';
import { settingsPage } from './settings.js';

/** The text of each generated file, by its path. */
export async function generatedFiles(): Promise<Record<string, string>> {
  return {
    'postern.schema.json': `${JSON.stringify(publishedSchema(), null, 2)}\n`,
    'docs/reference/settings.md': settingsPage(),
    'docs/reference/commands.md': await commandsPage(),
    'docs/reference/api-operations.md': apiPage(),
  };
}
