// Header fields, and their plain HPACK form (RFC 7541), which changes no table. Characters stand for bytes.

/** Appendix A, from index 1. */
const STATIC_ENTRIES =
  `:authority|:method=GET|:method=POST|:path=/|:path=/index.html|:scheme=http|:scheme=https|:status=200
:status=204|:status=206|:status=304|:status=400|:status=404|:status=500|accept-charset
accept-encoding=gzip, deflate|accept-language|accept-ranges|accept|access-control-allow-origin|age|allow
authorization|cache-control|content-disposition|content-encoding|content-language|content-length
content-location|content-range|content-type|cookie|date|etag|expect|expires|from|host|if-match
if-modified-since|if-none-match|if-range|if-unmodified-since|last-modified|link|location|max-forwards
proxy-authenticate|proxy-authorization|range|referer|refresh|retry-after|server|set-cookie
strict-transport-security|transfer-encoding|user-agent|vary|via|www-authenticate`.split(/[|\n]/);

const STATIC_NAMES = STATIC_ENTRIES.map((entry) => entry.split('=')[0] as string);

export const INDEXED = 0x80;
const FIELD_OVERHEAD_BYTES = 32;

function encodeInteger(value: number, prefixBits: number): string {
  const prefixMax = (1 << prefixBits) - 1;
  if (value < prefixMax) return String.fromCharCode(value);
  let encoded = String.fromCharCode(prefixMax);
  let rest = value - prefixMax;
  for (; rest >= 0x80; rest >>= 7) encoded += String.fromCharCode(0x80 | (rest & 0x7f));
  return encoded + String.fromCharCode(rest);
}

const encodeText = (text: string): string => encodeInteger(text.length, 7) + text;

export class Field {
  readonly name: string;
  readonly value: string;
  #encoded: string | undefined;

  constructor(name: string, value: string, encoded?: string) {
    this.name = name;
    this.value = value;
    this.#encoded = encoded;
  }

  /** As a table counts it. */
  get size(): number {
    return this.name.length + this.value.length + FIELD_OVERHEAD_BYTES;
  }

  get encoded(): string {
    if (this.#encoded !== undefined) return this.#encoded;
    const nameIndex = STATIC_NAMES.indexOf(this.name) + 1;
    const name = encodeInteger(nameIndex, 4) + (nameIndex ? '' : encodeText(this.name));
    this.#encoded = name + encodeText(this.value);
    return this.#encoded;
  }
}

export const STATIC_TABLE: readonly Field[] = STATIC_ENTRIES.map((entry, index) => {
  const [name = '', value = ''] = entry.split('=');
  return new Field(name, value, String.fromCharCode(INDEXED | (index + 1)));
});
