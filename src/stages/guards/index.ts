import type { Build } from '../../config/build.js';
import type { RouteSettings } from '../../config/route-settings.js';
import type { Header } from '../../core/denial.js';
import type { Guards } from '../../core/snapshot.js';
import { type Cors, compileCors } from './cors.js';
import { csrfGuard } from './csrf.js';
import { inOrder } from './guard.js';
import { compileHttps } from './https.js';
import { compileInput } from './input.js';
import { compileSecurityHeaders } from './security-headers.js';

export { guardRouteShape } from './schema.js';

function headerAdder(security: readonly Header[], cors: Cors | undefined): Guards['addHeaders'] {
  if (security.length === 0) return cors?.addHeaders;
  return (context) => {
    context.responseHeaders.push(...security);
    cors?.addHeaders(context);
  };
}

export function compileGuards(route: RouteSettings, build: Build): Guards {
  const cors = compileCors(route.merged('cors'), route.isRoute);
  const https = compileHttps(route.merged('https'));
  const { schema, ...input } = compileInput(route.merged('input'), build);
  return {
    addHeaders: headerAdder(compileSecurityHeaders(route.merged('securityHeaders')), cors),
    beforeAuthentication: inOrder({ https, cors: cors?.guard, ...input }),
    // The schema comes late so that strangers cannot have bodies parsed, or learn it from the answers.
    afterAuthentication: inOrder({ csrf: csrfGuard(cors?.lists), schema }),
    answersPreflights: cors !== undefined,
  };
}
