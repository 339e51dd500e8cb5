// How each issuer in docs/guides/issuers.md shapes its tokens and keys, by the heading of its recipe.
const SOAP = 'http://schemas.xmlsoap.org/ws/2005/05/identity/claims';
const MICROSOFT = 'http://schemas.microsoft.com/ws/2008/06/identity/claims';

export interface Shape {
  claims: { iss?: string; [claim: string]: unknown };
  header?: object;
  identity: object;
  /** The key set's document, given the RSA key as a JWK and in a certificate. */
  publish?: (jwk: object, certificate: string) => object;
  /** Changes to the claims that must still pass. */
  accepted?: object[];
  refused: object[];
}

const entra = {
  claims: { sub: 'pairwise', oid: 'o1', roles: ['Admin'], groups: ['g1'], scp: 'read write' },
  identity: { subject: 'o1', client: 'web', roles: ['Admin'], scopes: ['read', 'write'] },
  publish: (jwk) => ({
    keys: [{ ...jwk, alg: undefined, x5t: 't', issuer: 'https://login.microsoftonline.com/{tenantid}/v2.0' }],
  }),
};

export const SHAPES: Record<string, Shape> = {
  Keycloak: {
    claims: {
      iss: 'https://login.example.com/realms/shop',
      aud: ['account', 'shop-api'],
      sub: 'u1',
      typ: 'Bearer',
      azp: 'web',
      scope: 'openid read',
      realm_access: { roles: ['Staff'] },
      resource_access: { 'shop-api': { roles: ['Admin', 'Staff'] }, account: { roles: ['manage-account'] } },
    },
    identity: { subject: 'u1', client: 'web', roles: ['Staff', 'Admin'], scopes: ['openid', 'read'] },
    publish: (jwk) => ({ keys: [{ ...jwk, kid: 'enc', use: 'enc', alg: 'RSA-OAEP' }, jwk] }),
    refused: [{ aud: 'account' }, { sub: undefined }, { typ: 'ID' }],
  },
  'Microsoft Entra ID, v2 tokens': {
    ...entra,
    claims: {
      ...entra.claims,
      iss: 'https://login.microsoftonline.com/TENANT_ID/v2.0',
      aud: 'API_CLIENT_ID',
      azp: 'web',
    },
    refused: [{ iss: 'https://login.microsoftonline.com/OTHER/v2.0' }],
  },
  'Microsoft Entra ID, v1 tokens': {
    ...entra,
    claims: {
      ...entra.claims,
      iss: 'https://sts.windows.net/TENANT_ID/',
      aud: 'api://shop-api',
      appid: 'web',
    },
    header: { x5t: 't' },
    accepted: [{ aud: 'API_CLIENT_ID' }],
    refused: [{ aud: 'https://graph.microsoft.com' }],
  },
  Auth0: {
    claims: {
      iss: 'https://shop.eu.auth0.com/',
      aud: ['https://api.shop.example.com', 'https://shop.eu.auth0.com/userinfo'],
      sub: 'auth0|123',
      azp: 'web',
      scope: 'openid',
      permissions: ['orders:read'],
    },
    header: { typ: 'at+jwt' },
    identity: { subject: 'auth0|123', client: 'web', roles: ['orders:read'], scopes: ['openid'] },
    accepted: [{ azp: undefined, client_id: 'web' }],
    refused: [{ iss: 'https://shop.eu.auth0.com' }, { aud: 'web' }],
  },
  Okta: {
    claims: {
      iss: 'https://shop.okta.com/oauth2/default',
      aud: 'api://default',
      sub: 'alice@example.com',
      uid: '00u1',
      cid: 'web',
      scp: ['read', 'write'],
      groups: ['Admin'],
    },
    identity: { subject: '00u1', client: 'web', roles: ['Admin'], scopes: ['read', 'write'] },
    accepted: [{ uid: undefined, sub: '00u1' }],
    refused: [{ iss: 'https://shop.okta.com' }],
  },
  'Amazon Cognito': {
    claims: {
      iss: 'https://cognito-idp.eu-north-1.amazonaws.com/POOL_ID',
      sub: 'u1',
      client_id: 'APP_CLIENT_ID',
      token_use: 'access',
      scope: 'shop/read',
      'cognito:groups': ['Admin'],
    },
    header: { kid: 'a+b/c=' },
    identity: { subject: 'u1', client: 'APP_CLIENT_ID', roles: ['Admin'], scopes: ['shop/read'] },
    publish: (jwk) => ({ keys: [{ ...jwk, kid: 'a+b/c=' }] }),
    refused: [{ token_use: 'id' }, { client_id: 'other' }, { client_id: undefined, aud: 'APP_CLIENT_ID' }],
  },
  Google: {
    claims: {
      iss: 'https://accounts.google.com',
      aud: 'CLIENT_ID.apps.googleusercontent.com',
      sub: '110169484474386276334',
      hd: 'example.com',
      azp: 'web',
    },
    identity: { subject: '110169484474386276334', client: 'web', roles: [] },
    accepted: [{ iss: 'accounts.google.com' }],
    refused: [{ aud: 'other.apps.googleusercontent.com' }, { hd: undefined }],
  },
  Firebase: {
    claims: {
      iss: 'https://securetoken.google.com/PROJECT_ID',
      aud: 'PROJECT_ID',
      sub: 'u1',
      roles: ['Admin'],
    },
    identity: { subject: 'u1', roles: ['Admin'] },
    publish: (jwk, certificate) => ({ [jwk.kid]: certificate }),
    refused: [{ iss: 'https://securetoken.google.com/OTHER' }],
  },
  'Kubernetes service accounts': {
    claims: {
      iss: 'https://kubernetes.default.svc.cluster.local',
      aud: ['shop-api'],
      sub: 'system:serviceaccount:shop:web',
      'kubernetes.io': { namespace: 'shop' },
    },
    identity: { subject: 'system:serviceaccount:shop:web', client: 'shop' },
    refused: [{ exp: undefined }, { aud: ['https://kubernetes.default.svc.cluster.local'] }],
  },
  'SPIFFE JWT-SVIDs': {
    claims: { aud: ['shop-api'], sub: 'spiffe://example.com/web' },
    header: { kid: undefined },
    identity: { subject: 'spiffe://example.com/web' },
    publish: (jwk) => ({
      spiffe_sequence: 1,
      keys: [
        { ...jwk, kid: undefined, use: 'x509-svid' },
        { ...jwk, alg: undefined, use: 'jwt-svid' },
      ],
    }),
    accepted: [{ iss: 'spire' }],
    refused: [{ aud: undefined }],
  },
  Zitadel: {
    claims: {
      iss: 'https://shop.zitadel.cloud',
      aud: ['web', 'PROJECT_ID'],
      sub: '2345',
      client_id: 'web',
      'urn:zitadel:iam:org:project:PROJECT_ID:roles': { Admin: { 1: 'example.com' } },
      'urn:zitadel:iam:org:project:roles': { Owner: { 1: 'example.com' } },
      'urn:zitadel:iam:org:project:OTHER:roles': { Owner: { 1: 'example.com' } },
    },
    identity: { subject: '2345', client: 'web', roles: ['Admin'], scopes: [] },
    // A leading zero byte in the modulus, as some issuers write it.
    publish: (jwk) => ({
      keys: [
        { ...jwk, n: Buffer.concat([Buffer.of(0), Buffer.from(jwk.n, 'base64url')]).toString('base64url') },
      ],
    }),
    // An organization's own actions can add any claim that does not begin with urn:zitadel:iam.
    accepted: [{ roles: ['Owner'], scope: 'write' }],
    refused: [{ aud: ['web'] }],
  },
  'ASP.NET Core': {
    claims: {
      iss: 'shop-legacy',
      aud: 'shop-api',
      [`${SOAP}/nameidentifier`]: '7',
      [`${MICROSOFT}/role`]: 'Admin',
    },
    header: { kid: undefined },
    identity: { subject: '7', roles: ['Admin'] },
    accepted: [
      {
        [`${SOAP}/nameidentifier`]: undefined,
        [`${MICROSOFT}/role`]: undefined,
        nameid: '7',
        role: ['Admin'],
      },
    ],
    refused: [{ aud: undefined }],
  },
};
