import fc from 'fast-check';
import { expect, test } from 'vitest';
import { under } from '../../compile/platform.js';
import { compile, mistakesIn } from '../../support/compile.js';
import { runs } from '../../support/property.js';

const open = (match) => ({ match, public: true });
const closed = (match) => ({ match, authenticate: 'anonymous', require: { roles: 'Admin' } });

test('a verb has its own route, and is no part of the parameter', async () => {
  const postern = await compile({
    routes: [
      ...['/jobs/{id}', 'POST /jobs/{id:int}:purge', 'POST /jobs/all:purge', '/{**name}:getPolicy'].map(open),
      ...['/jobs/{id}/{at:datetime}', '/jobs/{id}/{run}:stop', '/files/{**rest}'].map(open),
      { match: '/tasks/{id}:run', routes: [open('POST /')] },
    ],
  });
  const expected = {
    'POST /jobs/7:purge': 'POST /jobs/{id:int}:purge',
    'POST /jobs/7:purge/': 'POST /jobs/{id:int}:purge',
    'POST /jobs/all:purge': 'POST /jobs/all:purge',
    'POST /tasks/7:run': 'POST /tasks/{id}:run',
    'POST /jobs/7': '/jobs/{id}',
    '/jobs/7:getPolicy': '/{**name}:getPolicy',
    '/jobs/7/2030-01-01T10%3A00': '/jobs/{id}/{at:datetime}',
    '/files/a:b': '/files/{**rest}',
    'POST /jobs/7%3Apurge': 'ambiguous_path',
    'POST /jobs/all%3apurge': 'ambiguous_path',
    'POST /jobs/7;x:purge': 'no_route',
    '/jobs/7;x:getPolicy': 'ambiguous_path',
    'POST /jobs/7:PURGE': 'no_route',
    'POST /jobs/x:purge': 'no_route',
    'POST /jobs/:purge': 'no_route',
    'POST /jobs/7:unlisted': 'no_route',
    'PUT /jobs/7:purge': 'no_route',
  };
  for (const [target, result] of Object.entries(expected)) {
    const { code, route } = await postern.decide(target);
    expect(code ?? route, target).toBe(result);
  }
  const [step] = await postern.explain('/shops/a%3Ab/c:d:getPolicy');
  expect(step.values).toEqual({ name: 'shops/a:b/c:d' });
});

test('an id may hold a colon where its method has no verb', async () => {
  const postern = await compile({ routes: [open('GET /images/{id}'), closed('POST /images/{id}:push')] });
  for (const path of ['/images/web:1.2', '/images/web%3A1.2'])
    expect(await postern.outcome(path)).toBe('allowed');
  expect((await postern.explain('POST /images/web:psuh')).map(({ text }) => text)).toContain(
    'not chosen: it ends in ":push"',
  );
});

test('property: however an upstream finds the verb, no caller reaches a closed handler', async () => {
  const pieces = fc.constantFrom('7', ':', '%3A', '%3a', 'run', 'Run', '%72un', ';', ':run');
  for (const verbIsOpen of [true, false]) {
    const [forVerb, forPlain] = verbIsOpen ? [open, closed] : [closed, open];
    const postern = await compile({ routes: [forVerb('POST /j/{id}:run'), forPlain('POST /j/{id}')] });
    const holds = async (parts: string[]) => {
      const rest = parts.join('');
      if ((await postern.outcome(`POST /j/${rest}`)) !== 'allowed') return;
      // Envoy has decoded the letters.
      const segment = rest.replaceAll('%72', 'r');
      for (const text of [segment, segment.replace(/;.*/, '')].flatMap((each) => [
        each,
        decodeURIComponent(each),
      ]))
        for (const verb of [/.:run$/, /.:run$/i])
          expect(verb.test(text), `${rest} as ${text}`).toBe(verbIsOpen);
    };
    await fc.assert(fc.asyncProperty(fc.array(pieces, { maxLength: 5 }), holds), runs(1500));
  }
});

test.each([
  [[open('/a/{x}:run'), open('/a/{y}:Run')], 'ties with'],
  [[open('/a/{x}:run/b')], 'the last may be {id}:verb'],
  [[open('/a/{x?}:run')], 'cannot have a verb'],
  [[{ match: '/a/{x}:run', routes: [open('/b')] }], "nothing can follow its group's verb"],
])('%j is a mistake', async (routes, message) => {
  expect(await mistakesIn({ routes })).toEqual([expect.stringContaining(message)]);
});

test('a baseline that lets one verb be public lets no other be', async () => {
  const baseline = () => under({ always: { public: ['/a/{id}:status', '/b/{id}', '/c/{**rest}'] } });
  await compile({ routes: ['/a/{x}:status', '/c/{x}:purge'].map(open) }, baseline());
  const mistakes = await mistakesIn(
    { routes: ['/a/{x}:purge', '/a/{x}', '/b/{x}:purge'].map(open) },
    baseline(),
  );
  expect(mistakes.filter((each) => each.includes('does not list this route'))).toHaveLength(3);
});
