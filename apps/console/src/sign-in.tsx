// This module is the form that asks for an API key, and what is shown while the key cannot be checked.
import type { VNode } from 'preact';
import { useLayoutEffect } from 'preact/hooks';
import { cleanKey } from './pasted-key.js';
import { identify } from './session.js';
import { useAction } from './shared/requests.js';
import { Alert, onSubmitted } from './shared/widgets.js';

export function SignIn({ reason, onKey }: { reason?: string; onKey(this: void, key: string): void }): VNode {
  const action = useAction();
  // The title may name the run that was open.
  useLayoutEffect(() => void (document.title = 'Runfeed'), []);
  const submit = onSubmitted(({ key = '' }) =>
    action.run(async () => {
      await identify(cleanKey(key));
      onKey(cleanKey(key));
    }),
  );
  return (
    <main class="sign-in">
      <form class="card" onSubmit={submit}>
        <h1 class="brand">
          <img src="console/icon.svg" alt="" />
          Sign in to Runfeed
        </h1>
        <p class="muted">
          Use the key that <code>npm start</code> printed, <code>RUNFEED_API_KEY</code>, or one that was made for you.
          It is kept for this tab only.
        </p>
        <label>
          API key
          <input name="key" type="password" autocomplete="current-password" required autofocus />
        </label>
        <Alert message={action.error ?? reason} />
        <button class="primary" disabled={action.busy}>
          Sign in
        </button>
      </form>
    </main>
  );
}

export function Unreachable({ error, onSignOut }: { error: string; onSignOut(this: void): void }): VNode {
  return (
    <main class="sign-in">
      <form class="card" onSubmit={onSubmitted(onSignOut)}>
        <h1 class="brand">
          <img src="console/icon.svg" alt="" />
          Runfeed
        </h1>
        <Alert message={error} />
        <p class="muted">The console keeps trying, and opens when the server answers.</p>
        <button>Sign out</button>
      </form>
    </main>
  );
}
