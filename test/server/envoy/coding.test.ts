// Holds the hand-written message coding equal to proto-loader's.
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { DENIALS } from '../../../src/core/denial.js';
import { checkRequestOf, remoteDecisionOf } from '../../../src/server/envoy/check-client.js';
import { readCheck } from '../../../src/server/envoy/check-request.js';
import { checkMethod, loadProtos } from '../../../src/server/envoy/protos.js';
import { buildReply } from '../../../src/server/envoy/reply.js';
import { runs } from '../../support/property.js';

const plain = checkMethod(loadProtos());
const text = fc.oneof(fc.string({ unit: 'grapheme' }), fc.string({ minLength: 120, maxLength: 300 }));
const present = text.filter(Boolean);
const name = fc.stringMatching(/^[a-z][a-z0-9-]{0,20}$/);
const optional = (arbitrary) => fc.option(arbitrary, { nil: undefined });

const requests = fc.record({
  method: present,
  host: text,
  path: present,
  scheme: text,
  headers: fc.array(fc.tuple(name, text)).map((pairs) => new Map(pairs)),
  address: fc.ipV4(),
  peer: optional(present),
  certificate: optional(present),
  body: optional(fc.uint8Array({ minLength: 1 }).map((bytes) => Buffer.from(bytes))),
});

test('property: a Check reads as it was written, past the fields that postern skips', () => {
  const holds = (request) => {
    const message = checkRequestOf(request);
    message.attributes.destination = {
      address: { socketAddress: { address: '10.0.0.1', portValue: 80 } },
      principal: 'us',
    };
    Object.assign(message.attributes.request, { time: { seconds: 2 ** 40, nanos: 5 } });
    Object.assign(message.attributes.request.http, { id: '1', size: -1, protocol: 'HTTP/2' });
    const unknownFields = Buffer.from([0xa5, 0x06, 1, 2, 3, 4, 0xa9, 0x06, 1, 2, 3, 4, 5, 6, 7, 8]);
    expect(readCheck(Buffer.concat([unknownFields, plain.requestSerialize(message)]))).toEqual({
      ...request,
      fault: undefined,
    });
  };
  fc.assert(fc.property(requests, holds), runs(300));
});

test('raw headers are joined as Envoy would join them', () => {
  const pairs = [
    [':path', '/'],
    ['X-A', '1'],
    ['x-a', '2'],
    ['cookie', 'a=1'],
    ['cookie', 'b=2'],
    ['x-b', '\xff'],
  ];
  const headers = pairs.map(([key, value]) => ({ key, rawValue: Buffer.from(value, 'latin1') }));
  const check = readCheck(
    plain.requestSerialize({
      attributes: { request: { http: { method: 'GET', path: '/', headerMap: { headers } } } },
    }),
  );
  expect(Object.fromEntries(check.headers)).toEqual({ 'x-a': '1,2', cookie: 'a=1; b=2', 'x-b': '\ufffd' });
});

test('property: a Check that is cut short has a fault, and damaged bytes never throw', () => {
  const holds = (request, at, byte, noise) => {
    const bytes = Buffer.from(plain.requestSerialize(checkRequestOf(request)));
    expect(readCheck(bytes.subarray(0, at % bytes.length)).fault).toBeDefined();
    bytes[at % bytes.length] = byte;
    for (const { fault, method, path } of [readCheck(bytes), readCheck(Buffer.from(noise))]) {
      expect(fault !== undefined || (method !== '' && path !== '')).toBe(true);
    }
  };
  fc.assert(fc.property(requests, fc.nat(), fc.nat(255), fc.uint8Array(), holds), runs(500));
});

test('too many headers are a fault that names the bound', () => {
  const headers = new Map(Array.from({ length: 2001 }, (_, index) => [`h${index}`, '']));
  const bytes = plain.requestSerialize(checkRequestOf({ method: 'GET', path: '/', headers }));
  expect(readCheck(bytes).fault).toContain('more than 2000 headers');
});

const headers = fc.array(fc.record({ name, value: text.map((value) => value.replace(/[\p{Cc} ]/gu, '')) }));
const facts = {
  id: fc.uuid(),
  route: optional(present),
  identity: fc.record({ subject: optional(present) }),
  responseHeaders: headers,
};
const allowed = { allowed: true, id: 'd', upstreamHeaders: [], removedHeaders: [], responseHeaders: [] };

test('property: a reply says what was decided, and no refusal has status OK', () => {
  const decisions = fc.oneof(
    fc.record({
      ...facts,
      allowed: fc.constant(true),
      status: fc.constant(200),
      upstreamHeaders: headers,
      removedHeaders: fc.array(name),
    }),
    fc.record({
      ...facts,
      allowed: fc.constant(false),
      status: fc.integer({ min: 200, max: 599 }),
      code: fc.constantFrom(undefined, ...Object.keys(DENIALS)),
      body: text,
    }),
  );
  const request = { headers: new Map() };
  const holds = (decision) => {
    const { id, route, identity, code: _code, ...sent } = decision;
    const read = remoteDecisionOf(plain.responseDeserialize(buildReply({ ...decision, request })));
    expect(read).toMatchObject(sent);
    expect(read.metadata).toEqual({ decisionId: id, route, subject: identity.subject });
  };
  fc.assert(fc.property(decisions, holds), runs(300));
});

test('headers are encoded so that every Envoy version replaces, adds or yields alike', () => {
  const header = { name: 'a', value: 'b' };
  const responseHeaders = ['replace', 'add', 'yield'].map((merge) => ({ ...header, merge }));
  const reply = buildReply({ ...allowed, upstreamHeaders: [header], responseHeaders });
  // `append` present and false, then OVERWRITE_IF_EXISTS_OR_ADD.
  expect(reply.toString('hex')).toContain('0a060a016112016212001802');
  const options = plain.responseDeserialize(reply).okResponse.responseHeadersToAdd;
  expect(options.map(({ append, appendAction }) => [append, appendAction ?? 0])).toEqual([
    [undefined, 2],
    [undefined, 0],
    [undefined, 1],
  ]);
});

test.each([
  { name: 'a', value: 'b\r\nc: d' },
  { name: 'a', value: '\0' },
  { name: 'a', value: ' b' },
  { name: 'a\nb', value: '' },
  { name: '', value: 'b' },
])('the header %j is never sent', (header) => {
  expect(() => buildReply({ ...allowed, upstreamHeaders: [header] })).toThrow('not valid');
  expect(() =>
    buildReply({ ...allowed, allowed: false, status: 403, body: '', responseHeaders: [header] }),
  ).toThrow('not valid');
});

test('a lone surrogate is sent as valid UTF-8', () => {
  const reply = buildReply({ ...allowed, identity: { subject: 'a\ud800' } });
  expect(reply.includes(Buffer.from('a\ufffd'))).toBe(true);
});
