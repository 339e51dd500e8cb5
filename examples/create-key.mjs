// Makes the key that postern.yaml signs and checks development tokens with, unless it exists.
import { randomBytes } from 'node:crypto';
import { existsSync, mkdirSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';

const folder = process.argv[2] ?? join(import.meta.dirname, 'secrets');
const file = join(folder, 'development-key');

mkdirSync(folder, { recursive: true });
if (!existsSync(file)) writeFileSync(file, randomBytes(32).toString('hex'), { mode: 0o600 });
