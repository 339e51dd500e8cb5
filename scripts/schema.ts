// Writes postern.schema.json and the generated reference pages from the descriptions in src/.
import { writeFileSync } from 'node:fs';
import { inProject } from './lib/project.js';
import { generatedFiles } from './reference/index.js';

for (const [path, text] of Object.entries(await generatedFiles())) writeFileSync(inProject(path), text);
