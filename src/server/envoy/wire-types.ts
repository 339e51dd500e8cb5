// Protocol Buffers' wire format, as far as Check needs it. General-purpose coding would cost more than the decision.
export const VARINT = 0;
export const FIXED_64 = 1;
export const DELIMITED = 2;
export const FIXED_32 = 5;
export const MAX_VARINT_BYTES = 10;
