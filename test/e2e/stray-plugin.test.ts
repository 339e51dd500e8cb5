import { expect, test } from 'vitest';
import { checker } from '../support/grpc.js';
import { startPostern } from '../support/postern.js';

const CARELESS = `setInterval(() => {}, 1000);
export default (context, next) => {
  Promise.reject(new Error('nobody waits for this'));
  return next();
};`;

test("a plugin's stray promise does not end the server, nor its timer keep a command alive", async () => {
  const postern = await startPostern({
    files: { 'careless.mjs': CARELESS },
    config: {
      plugins: { careless: { module: 'careless.mjs', timeout: '20s' } },
      routes: [{ match: '/', public: true, plugins: 'careless' }],
    },
  });
  const ask = checker(postern.grpcAddress);
  await ask('/');
  await postern.logged({ level: 'error', error: 'nobody waits for this' });
  expect((await ask('/')).allowed).toBe(true);
  expect((await postern.cli('validate')).code).toBe(0);
});
