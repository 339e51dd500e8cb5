import { counted, printable, styled } from '../terminal.js';
import type { Finding } from './findings.js';
import type { PortReport, Report, Status } from './index.js';

const MAX_PLACES_SHOWN = 8;

const STATUS_TEXT: Readonly<Record<Status, string>> = {
  asked: 'postern is asked',
  refused: 'refused by a policy',
  skipped: 'left open on purpose',
  unchecked: 'NOT CHECKED',
  unknown: 'UNKNOWN',
};
const STATUS_WIDTH = Math.max(...Object.values(STATUS_TEXT).map((text) => text.length));

function portLine({ status, protocol, place }: PortReport): string {
  return `${STATUS_TEXT[status].padEnd(STATUS_WIDTH)}  ${protocol.padEnd(4)}  ${printable(place)}`;
}

function findingLines({ severity, code, message, places, fix }: Finding): string[] {
  const more = places.length - MAX_PLACES_SHOWN;
  return [
    '',
    `${styled(severity === 'error' ? 'red' : 'yellow', `${severity} ${code}`)}: ${printable(message)}`,
    ...places.slice(0, MAX_PLACES_SHOWN).map((place) => `  at ${printable(place)}`),
    ...(more > 0 ? [`  and ${more} more; --json lists them all`] : []),
    `  Fix: ${fix}`,
  ];
}

export function reportText({ sound, ports, findings }: Report, hadConfiguration: boolean): string {
  const errors = findings.filter(({ severity }) => severity === 'error').length;
  const counts = `${counted(errors, 'error')}, ${counted(findings.length - errors, 'warning')}`;
  const hint = hadConfiguration ? '' : ' Add -c FILE to check what a configuration needs of it.';
  const verdict = `The proxy is ${sound ? 'sound' : 'not sound'}: ${counts}.${hint}`;
  return [...ports.map(portLine), ...findings.flatMap(findingLines), '', verdict].join('\n').trimStart();
}
