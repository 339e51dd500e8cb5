// Text as events and alerts show it: masked, cut to length, and sharing nothing with the request that it came from.
import { HIDDEN, type Masking } from '../../common/masking.js';
import { detached } from '../../common/values.js';

const MAX_NAME_LENGTH = 256;
/** Masked beyond the cut, which could otherwise leave half a card number that no longer looks like one. */
const MASKING_MARGIN = 320;

export function cut(text: string, maxLength = MAX_NAME_LENGTH): string {
  return detached(text.length > maxLength ? `${text.slice(0, maxLength - 1)}…` : text);
}

export function maskAndCut(text: string, masking: Masking, maxLength = MAX_NAME_LENGTH): string {
  return cut(masking.text(text.slice(0, maxLength + MASKING_MARGIN)), maxLength);
}

export function maskedField(name: 'subject' | 'userAgent', text: string, masking: Masking): string {
  return masking.hidesField(name) ? HIDDEN : maskAndCut(text, masking);
}

export function maskedAddress(address: string, masking: Masking): string {
  return masking.hidesAddress ? HIDDEN : cut(address);
}
