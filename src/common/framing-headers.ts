const FRAMING = new Set([
  'connection',
  'content-length',
  'host',
  'keep-alive',
  'proxy-connection',
  'te',
  'trailer',
  'transfer-encoding',
  'upgrade',
]);

/** Whether a lower-case header says where a message goes or ends, which is the proxy's to say. */
export function isFramingHeader(name: string): boolean {
  return FRAMING.has(name);
}
