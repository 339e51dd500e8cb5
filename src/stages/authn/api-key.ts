import type { Setting } from '../../config/setting.js';
import type { CredentialSource } from '../../core/identity.js';
import { compileKeyDirectory, type KeyDirectory } from '../../stores/api-keys/index.js';
import { type CredentialAuthenticator, Fit, type Parts } from './authenticator.js';
import { identityMaker } from './claims.js';
import type { ApiKeySettings } from './schema.js';

export async function compileApiKey(
  name: string,
  { from = [{ in: 'header', name: 'x-api-key' }] }: ApiKeySettings,
  definition: Setting,
  parts: Parts,
): Promise<CredentialAuthenticator | undefined> {
  const directory = await compileKeyDirectory(name, definition, parts);
  return directory && authenticatorOver(directory, name, from);
}

function authenticatorOver(
  directory: KeyDirectory,
  name: string,
  sources: readonly CredentialSource[],
): CredentialAuthenticator {
  return {
    name,
    type: 'apiKey',
    locations: sources.map((source) => ({ source, holds: 'apiKey' })),
    identityFrom: identityMaker(name),
    fit(credential) {
      if (credential.isOwnKey) return Fit.ownKey;
      return credential.claims ? Fit.none : Fit.foreignKey;
    },
    verify: ({ text }, context) => directory.verify(text, context),
  };
}
