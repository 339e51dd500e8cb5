import { andThen } from '../../common/maybe-promise.js';
import { suggestion } from '../../common/suggest.js';
import type { Setting } from '../../config/setting.js';
import type { Stage } from '../../core/snapshot.js';
import type { Signing } from '../../stores/signing/index.js';

/** `forward.token`: adds a token that names the caller to the next service. */
export function compileServiceToken(
  setting: Setting,
  { header, audience }: { readonly header: string; readonly audience: string },
  signing: Signing,
): Stage | undefined {
  if (!signing.audiences.includes(audience)) {
    return setting
      .at('audience')
      .mistake(`is not in signing.audiences${suggestion(audience, signing.audiences)}`);
  }
  const scheme = header === 'authorization' ? 'Bearer ' : '';
  return (context) => {
    const { identity } = context;
    if (identity?.subject === undefined) {
      return { code: 'missing_credentials', reason: 'forward.token needs an authenticated caller' };
    }
    return andThen(signing.callerToken(identity, audience, context.now), (token) => {
      context.upstreamHeaders.push({ name: header, value: scheme + token });
      context.explain?.({
        stage: 'forward',
        outcome: 'pass',
        text: `signs a token for ${audience} into ${header}`,
      });
      return undefined;
    });
  };
}
