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

/** Whether a response with this status ends with its headers. */
export function isBodiless(status: number | undefined): boolean {
  return status === 204 || status === 205 || status === 304;
}
