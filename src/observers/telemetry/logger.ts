import type { Writable } from 'node:stream';
import { type Logger as Pino, pino } from 'pino';
import { Masking } from '../../common/masking.js';
import type { Metrics } from '../../common/metrics.js';
import type { Log, LogLevel } from '../../core/environment.js';
import { LogOutput } from './log-output.js';

type Fields = Readonly<Record<string, unknown>>;

/** pino's time field, formatted once a millisecond rather than once a line. */
function timestamps(): () => string {
  let time = 0;
  let field = '';
  return () => {
    const now = Date.now();
    if (now !== time) [time, field] = [now, `,"time":"${new Date(now).toISOString()}"`];
    return field;
  };
}

/** JSON lines. What goes through `log` is masked; its level and masking follow the configuration. */
export class Logger {
  readonly log: Log;
  readonly #output: LogOutput;
  readonly #messages: Pino;
  /** `log.decisions` governs these lines, not `log.level`. */
  readonly #decisions: Pino;
  #masking = new Masking();

  constructor(stream: Writable, metrics: Metrics) {
    const dropped = metrics.counter(
      'postern_log_lines_dropped_total',
      'Log lines dropped because stdout was not read.',
    );
    this.#output = new LogOutput(stream, dropped.with());
    const options = {
      base: null,
      timestamp: timestamps(),
      formatters: { level: (level: string): object => ({ level }) },
    };
    this.#messages = pino(options, this.#output);
    this.#decisions = pino(options, this.#output);
    const at =
      (level: LogLevel): Log[LogLevel] =>
      (fields, message) => {
        if (!this.#messages.isLevelEnabled(level)) return;
        this.#messages[level](this.#masking.value(fields) as Fields, this.#masking.text(message));
      };
    this.log = { debug: at('debug'), info: at('info'), warn: at('warn'), error: at('error') };
    this.#output.onDropped = (lines) =>
      this.log.warn({ lines }, 'log lines were dropped because stdout was not read');
  }

  configure(level: LogLevel, masking: Masking): void {
    this.#messages.level = level;
    this.#masking = masking;
  }

  /** A line about one request. The caller has masked its fields. */
  writeRequestLine(fields: Fields, message: string): void {
    this.#decisions.info(fields, message);
  }

  flush(): Promise<void> {
    return this.#output.flush();
  }
}
