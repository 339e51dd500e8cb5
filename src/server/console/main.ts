import { hasCredential, setCredential, whenRejected } from './client.js';
import { fill } from './dom.js';
import type { Account } from './navigation.js';
import { failure } from './parts/states.js';
import { openShell } from './shell.js';
import { readSignInOptions, signInPage, startSession } from './sign-in.js';
import { restoreTheme } from './theme.js';

const app = document.getElementById('app') as HTMLElement;

function enter(account: Account): void {
  const leave = (reason?: string): void => {
    whenRejected(undefined);
    setCredential(undefined);
    close();
    void start({ reason, resume: false });
  };
  const close = openShell(app, account, () => leave());
  whenRejected((error) => leave(`${error.message} Sign in again.`));
}

async function start({ reason, resume }: { reason?: string; resume: boolean }): Promise<void> {
  fill(app);
  try {
    const options = await readSignInOptions();
    const canResume = resume && (hasCredential() || options.takesCookie);
    const account = canResume ? await startSession().catch(() => undefined) : undefined;
    if (account) return enter(account);
    document.title = 'Sign in · postern';
    fill(app, signInPage(options, enter, reason));
    app.querySelector('input')?.focus();
  } catch (error) {
    fill(
      app,
      failure(error, () => void start({ resume })),
    );
  }
}

restoreTheme();
void start({ resume: true });
