// Prints the Debian packages that the tests need and this machine lacks. The tests install the others.
import { locate, redisHasTls } from './lib/programs.js';

const missing = ['chromium', 'pgbouncer', 'openssl', 'curl'].filter((name) => !locate(name));
if (!redisHasTls()) missing.push('redis-server');
console.log(missing.join(' '));
