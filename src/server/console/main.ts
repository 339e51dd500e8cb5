import { ApiError, hasCredential, setCredential, whenRejected } from './client.js';
import { fill } from './dom.js';
import type { Account } from './navigation.js';
import { failure } from './parts/states.js';
import { openShell } from './shell.js';
import {
  readSignInOptions,
  returnFromIssuer,
  type SignInOptions,
  signInPage,
  startSession,
} from './sign-in.js';
import { restoreTheme } from './theme.js';

const app = document.getElementById('app') as HTMLElement;

function enter(account: Account, { logoutPath }: SignInOptions): void {
  const leave = (reason?: string): void => {
    whenRejected(undefined);
    setCredential(undefined);
    close();
    void start({ reason, resume: false });
  };
  const signOut = (): void => (logoutPath && !hasCredential() ? location.assign(logoutPath) : leave());
  const close = openShell(app, account, signOut);
  whenRejected((error) => leave(`${error.message} Sign in again.`));
}

async function start({ reason, resume }: { reason?: string; resume: boolean }): Promise<void> {
  fill(app);
  try {
    const options = await readSignInOptions();
    const canResume = resume && (hasCredential() || options.takesCookie);
    const account = canResume ? await startSession().catch((error: Error) => error) : undefined;
    if (account && !(account instanceof Error)) return enter(account, options);
    // Someone who has signed in at the issuer, but has no role here, must learn why.
    const refusal = account instanceof ApiError && account.status !== 401 ? account.message : undefined;
    document.title = 'Sign in · postern';
    fill(
      app,
      signInPage(options, (signedIn) => enter(signedIn, options), reason ?? refusal),
    );
    app.querySelector('input')?.focus();
  } catch (error) {
    fill(
      app,
      failure(error, () => void start({ resume })),
    );
  }
}

restoreTheme();
returnFromIssuer();
void start({ resume: true });
