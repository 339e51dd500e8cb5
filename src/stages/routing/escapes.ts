import { isUtf8 } from 'node:buffer';

const ESCAPES = /(?:%[\da-f]{2})+/gi;
const LONE_PERCENT = /%(?![\da-f]{2})/i;
const OVERLONG_OR_UTF16 = /%(?:c[01]%[89ab]|e0%[89]|f[08c]%8|u[\da-f]{4})/i;

/** Whether it has an escape that some servers decode to ASCII, as `%c0%ae` or `%u002e` to a dot. */
export function isDisguised(segment: string): boolean {
  return OVERLONG_OR_UTF16.test(segment);
}

function bytesOf(escapes: string): Buffer {
  return Buffer.from(escapes.replaceAll('%', ''), 'hex');
}

/**
 * A segment's text. If it has a lone `%`, or bytes that are not UTF-8, the text that each kind of server makes of
 * it: the bad bytes replaced, dropped, or read as Latin-1, or nothing decoded at all.
 */
export function decodeEveryWay(segment: string): string[] {
  if (!segment.includes('%')) return [segment];
  // Catching the error of decodeURIComponent for each segment would make a long path costly.
  if (!LONE_PERCENT.test(segment) && segment.match(ESCAPES)?.every((run) => isUtf8(bytesOf(run))))
    return [decodeURIComponent(segment)];
  const decodeAs = (encoding: BufferEncoding): string =>
    segment.replace(ESCAPES, (run) => bytesOf(run).toString(encoding));
  const replaced = decodeAs('utf8');
  return [replaced, replaced.replaceAll('\ufffd', ''), decodeAs('latin1'), segment];
}
