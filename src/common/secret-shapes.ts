// What is taken for a credential where values are shown or logged, though no authenticator reads it.
export const SECRET_NAME =
  /authorization|(^|[^a-z])auth($|[^a-z_])|cookie|token|secret|key$|passw|session|signature|^sig$|^code$|credential|jwt|dpop|assertion|websocket-protocol|referer|^:path$|original-(path|ur[il])|forwarded-uri/i;
export const SECRET_VALUE = /eyJ[\w-]{8}|pst_\w|^(bearer|basic|dpop) /i;
