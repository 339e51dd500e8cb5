import { expect, it } from 'vitest';
import { keyManagers } from '../../../src/stores/api-keys/managers.js';
import { compile } from '../../support/compile.js';

const config = (maxStale: string, retention: string) => ({
  records: { url: 'sqlite:postern.db', maxStale },
  audit: { retention },
  authenticators: { partners: { type: 'apiKey' } },
  routes: [{ match: '/', authenticate: 'partners' }],
});

it('keeps the store, its cached keys and its waiting events through a reload', async () => {
  const postern = await compile(config('1h', '1d'));
  const { records, audit, clock } = postern.configuration;
  const managers = keyManagers([{ authenticator: 'partners', file: undefined }], {
    records,
    trail: audit,
    clock,
  });
  const issued = await managers.get('partners')?.create({ subject: 'acme' }, {});
  const request = { headers: { 'x-api-key': issued?.key ?? '' } };
  const { identity } = await postern.decide('/', request);
  expect(identity?.subject).toBe('acme');
  audit.record({ type: 'data_access', actor: {}, details: 'before' });

  await postern.reload(config('2h', '2d'));
  expect((await postern.decide('/', request)).identity).toBe(identity);
  const after = postern.configuration.audit;
  await after.flush();
  expect((await after.events({ types: ['data_access'] })).items).toMatchObject([{ details: 'before' }]);
});
