// Writes postern.schema.json from the schemas in src/.
import { writeFileSync } from 'node:fs';
import { publishedSchema } from '../src/compile/schema.js';

writeFileSync(
  new URL('../postern.schema.json', import.meta.url),
  `${JSON.stringify(publishedSchema(), null, 2)}\n`,
);
