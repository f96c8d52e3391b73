// This module is the form that asks for an API key.
import type { VNode } from 'preact';
import { identify } from './session.js';
import { useAction } from './shared/requests.js';
import { Alert, onSubmitted } from './shared/widgets.js';

export function SignIn({ reason, onKey }: { reason?: string; onKey(this: void, key: string): void }): VNode {
  const action = useAction();
  const submit = onSubmitted(({ key = '' }) =>
    action.run(async () => {
      await identify(key.trim());
      onKey(key.trim());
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
