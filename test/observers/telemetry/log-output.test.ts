import { Writable } from 'node:stream';
import { expect, test } from 'vitest';
import { Masking } from '../../../src/common/masking.js';
import { Metrics } from '../../../src/common/metrics.js';
import { Logger } from '../../../src/observers/telemetry/logger.js';

/** A stdout whose reader can stall. */
function stdout() {
  const reader = { text: '', stalled: false, resume: () => {} };
  const stream = new Writable({
    write(chunk, _encoding, done) {
      reader.text += chunk;
      if (reader.stalled) reader.resume = done;
      else done();
    },
  });
  const metrics = new Metrics();
  const lines = () =>
    reader.text
      .trimEnd()
      .split('\n')
      .map((line) => JSON.parse(line));
  return { reader, stream, metrics, lines, logger: new Logger(stream, metrics) };
}

test('messages obey the level and are masked, but decisions are written at any level', async () => {
  const { logger, lines } = stdout();
  logger.configure('warn', new Masking(['ssn']));
  logger.log.info({}, 'hidden');
  logger.log.warn({ person: { ssn: '1' } }, 'mail to alice@example.com\nfailed');
  logger.writeRequestLine({ allowed: true }, 'decision');
  await logger.flush();
  expect(lines()).toEqual([
    {
      level: 'warn',
      time: expect.stringMatching(/Z$/),
      person: { ssn: '***' },
      msg: 'mail to al***@example.com\nfailed',
    },
    { level: 'info', time: expect.any(String), allowed: true, msg: 'decision' },
  ]);
});

test('a stalled reader costs bounded memory, and the lost lines are counted and owned up to', async () => {
  const { logger, reader, stream, metrics, lines } = stdout();
  reader.stalled = true;
  for (let index = 0; index < 12_000; index++)
    logger.writeRequestLine({ path: 'x'.repeat(1000) }, 'decision');
  expect(stream.writableLength).toBeLessThan(8.1 * 1024 * 1024);
  reader.stalled = false;
  reader.resume();
  await logger.flush();
  await logger.flush();
  const dropped = Number(/^postern_log_lines_dropped_total (\d+)/m.exec(metrics.render())[1]);
  expect(dropped).toBeGreaterThan(0);
  expect(lines().filter(({ msg }) => msg === 'decision')).toHaveLength(12_000 - dropped);
  expect(lines().at(-1)).toMatchObject({ level: 'warn', lines: dropped });
});

test('metrics are written in the text format, with labels escaped and bounded', () => {
  const metrics = new Metrics();
  const family = metrics.counter('hits_total', 'Hits.', ['route']);
  family.with('a "b"\\\n').add(2);
  const latency = metrics.histogram('latency', 'Latency.', [1, 2]);
  for (const value of [1, 1.5, 9]) latency.observe(value);
  expect(metrics.render()).toBe(`# HELP hits_total Hits.
# TYPE hits_total counter
hits_total{route="a \\"b\\"\\\\\\n"} 2
# HELP latency Latency.
# TYPE latency histogram
latency_bucket{le="1"} 1
latency_bucket{le="2"} 2
latency_bucket{le="+Inf"} 3
latency_sum 11.5
latency_count 3
`);
  for (let index = 0; index < 20_009; index++) family.with(`r${index}`).add();
  expect(metrics.render()).toContain('hits_total{route="other"} 10\n');
});
