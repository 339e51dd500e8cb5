// Settings that trust a claim for more than it says.
import type { Setting } from '../../../config/setting.js';
import { ZITADEL_PROJECT } from '../claims.js';
import type { ClaimMappingSettings, TokenSettings } from '../schema.js';
import { KIND_CLAIMS } from './rules.js';

const CLIENT_CLAIMS = ['client_id', 'azp', 'appid', 'cid'];
/** Users can change these at most issuers, or issuers give them to someone else later. */
const EDITABLE_CLAIM = /^(email|name|nickname|preferred_username|upn|unique_name|user_metadata|custom:.*)$/;

function warnOfOtherTokens(settings: TokenSettings, definition: Setting): void {
  const { audienceClaim = 'aud', requiredClaims = {} } = settings;
  if (!CLIENT_CLAIMS.includes(audienceClaim) || KIND_CLAIMS.some((claim) => claim in requiredClaims)) return;
  const setting = definition.at('audienceClaim');
  if (settings.type === 'introspection') {
    setting.warn(
      "the client's refresh tokens pass too, where the issuer does not mark them; add requiredClaims: { token_type: Bearer }",
    );
  } else if (!settings.typ) {
    setting.warn(
      "the client's ID tokens may pass too; set typ, or require a claim such as token_use in requiredClaims",
    );
  }
}

export function warnOfMappedClaims(mapping: ClaimMappingSettings = {}, setting: Setting): void {
  for (const part of ['subject', 'roles', 'scopes'] as const) {
    for (const [claim = ''] of mapping[part] || []) {
      if (claim === `${ZITADEL_PROJECT}:roles`) {
        setting
          .at(part)
          .warn(
            `contains the roles in the project of whichever client asked; use ${ZITADEL_PROJECT}:PROJECT_ID:roles`,
          );
      } else if (EDITABLE_CLAIM.test(claim)) {
        setting
          .at(part)
          .warn(`at many issuers a user can change ${claim}; map a claim that only the issuer sets`);
      }
    }
  }
}

export function warnOfTrust(settings: TokenSettings, definition: Setting): void {
  const audience = definition.at('audience');
  if (settings.audience === false) {
    audience.warn('no audience is checked, so a token that the issuer made for any other API passes');
  } else if (settings.audience.includes('account')) {
    audience.warn(
      'Keycloak gives "account" to the tokens of every client; add an audience mapper for this API',
    );
  }
  warnOfOtherTokens(settings, definition);
  warnOfMappedClaims(settings.claims, definition.at('claims'));
}
