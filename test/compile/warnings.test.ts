import { expect, test } from 'vitest';
import { compile } from '../support/compile.js';

const open = (match, more = {}) => ({ match, public: true, ...more });
const staff = (match, more = {}) => ({
  match,
  authenticate: 'anonymous',
  require: { roles: 'Staff' },
  ...more,
});
const byAddress = {
  limits: { login: { requests: 1, per: '1s', by: 'ip' } },
  routes: [open('/', { limits: 'login' })],
};

test.each([
  ['public catch-all', { routes: [open('/{**rest}')] }],
  [
    'gets "/a", which demands less',
    { routes: [open('/a'), staff('/a', { name: 'v2', headers: { v: '2' } })] },
  ],
  [
    'gets "/a/{**rest}", which demands less',
    { routes: [open('/a/{**rest}'), staff('/a/b', { hosts: 'admin.test' })] },
  ],
  ['no proxy is trusted', byAddress],
  ['off loopback without `tls`', { server: { grpc: '0.0.0.0:9191' }, routes: [] }],
  ['every request is allowed', { enforce: false, routes: [] }],
  ['there is none', { routes: [open('/', { mode: 'shadow' })] }],
])('warns: %s', async (message, config) => {
  expect((await compile(config)).warnings).toEqual([expect.stringContaining(message)]);
});

test.each([
  { routes: [open('/assets/{**rest}')] },
  { routes: [staff('/a'), staff('/a', { query: { v: '2' } })] },
  { routes: [staff('/a'), open('/a', { hosts: 'www.test' })] },
  { routes: [open('GET /a'), staff('POST /a', { hosts: 'admin.test' })] },
  { ...byAddress, trustedProxies: { networks: '10.0.0.0/8' } },
  { server: { grpc: '[::1]:9191' }, routes: [] },
])('does not warn: %j', async (config) => {
  expect((await compile(config)).warnings).toEqual([]);
});
