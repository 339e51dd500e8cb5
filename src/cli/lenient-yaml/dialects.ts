/** What readers of YAML disagree on, once the text is parsed. */
export interface Dialect {
  /** The value of a scalar that has no quotes. */
  resolve(text: string): unknown;
  /** Whether `<<` replaces the keys written above it. */
  readonly mergeReplaces: boolean;
}

const NULL = /^(?:~|null|Null|NULL|)$/;
const DECIMAL = /^[-+]?(?:\.\d+|\d+(?:\.\d*)?)(?:[eE][-+]?\d+)?$/;

function coreValue(text: string): unknown {
  if (NULL.test(text)) return null;
  if (/^(?:true|True|TRUE)$/.test(text)) return true;
  if (/^(?:false|False|FALSE)$/.test(text)) return false;
  return DECIMAL.test(text) && Number.isFinite(Number(text)) ? Number(text) : text;
}

/** YAML 1.2, which OpenAPI prescribes: `no` and `on` are text. */
export const YAML_1_2: Dialect = {
  resolve: (text) => (/^0(?:x[\da-fA-F]+|o[0-7]+)$/.test(text) ? Number(text) : coreValue(text)),
  mergeReplaces: false,
};

/** As Go reads an integer. One that a JavaScript number would round stays a bigint. */
function goInteger(text: string): number | bigint | undefined {
  const [, sign, digits] = /^([-+]?)(0x[\da-f]+|0o?[0-7]+|0b[01]+|[1-9]\d*|0)$/i.exec(text) ?? [];
  if (!digits) return undefined;
  const value = BigInt(digits.replace(/^0(?=\d)/, '0o')) * (sign === '-' ? -1n : 1n);
  return Number.isSafeInteger(Number(value)) || BigInt.asIntN(64, value) !== value ? Number(value) : value;
}

/** kubectl's, which is close to YAML 1.1: 0644 is octal, 1_000 is a number, and `yes` and `y` are true. */
export const KUBERNETES: Dialect = {
  resolve(text) {
    if (/^(?:[Yy]|[Yy]es|YES|[Oo]n|ON)$/.test(text)) return true;
    if (/^(?:[Nn]|[Nn]o|NO|[Oo]ff|OFF)$/.test(text)) return false;
    if (!/^[-+\d]|^\.\d/.test(text)) return coreValue(text);
    const digits = text.replaceAll('_', '');
    const value = goInteger(digits) ?? coreValue(digits);
    return typeof value === 'string' ? text : value;
  },
  mergeReplaces: true,
};
