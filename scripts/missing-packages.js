// Prints the Debian packages that the tests need and this machine lacks. The other programs come as wheels.
import { locate, redisHasTls } from './lib/programs.js';

const missing = ['chromium', 'pgbouncer', 'openssl', 'curl'].filter((name) => !locate(name));
if (!redisHasTls()) missing.push('redis-server');
console.log(missing.join(' '));
