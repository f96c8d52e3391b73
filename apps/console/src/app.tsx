// This module is the console's root component, which shows the sign-in form or, for a good key, the pages.
import type { VNode } from 'preact';
import { useEffect, useLayoutEffect, useState } from 'preact/hooks';
import { chosenTenant, forgetChosenTenant } from './route.js';
import { clientFor, identify, SessionContext, UselessCredential } from './session.js';
import type { Identity, Session } from './session.js';
import { explain } from './shared/requests.js';
import { Shell } from './shell.js';
import { SignIn, Unreachable } from './sign-in.js';
import { signOutOfAllTabs, storedKey, storeKey, watchStoredKey } from './stored-key.js';

const RETRY_INTERVAL = 1_500;

export function App(): VNode {
  const [{ key, reason }, setAccess] = useState<{ key?: string; reason?: string }>({ key: storedKey() });
  const change = (key?: string, reason?: string): void => {
    storeKey(key);
    setAccess({ key, reason });
  };
  useLayoutEffect(() => watchStoredKey(() => storedKey() === key || setAccess({ key: storedKey() })), [key]);
  const signOut: Session['signOut'] = (why) => {
    if (why === undefined) signOutOfAllTabs();
    change(undefined, why);
  };
  if (!key) return <SignIn reason={reason} onKey={change} />;
  return <SignedIn key={key} apiKey={key} signOut={signOut} />;
}

/** Shows no page before it knows what the key may do. */
function SignedIn({ apiKey, signOut }: { apiKey: string } & Pick<Session, 'signOut'>): VNode | null {
  const [{ session, error }, setState] = useState<{ session?: Session; error?: string }>({});
  useEffect(() => {
    let stopped = false;
    const onError = (error: unknown): void => {
      if (stopped) return;
      if (error instanceof UselessCredential) return signOut(error.message);
      setState({ error: explain(error) });
      setTimeout(() => stopped || load(), RETRY_INTERVAL);
    };
    const load = (): void =>
      void identify(apiKey).then((identity) => setState({ session: sessionOf(apiKey, identity, signOut) }), onError);
    load();
    return () => void (stopped = true);
  }, [apiKey]);
  if (!session) return error ? <Unreachable error={error} onSignOut={() => signOut()} /> : null;
  return (
    <SessionContext.Provider value={session}>
      <Shell />
    </SessionContext.Provider>
  );
}

function sessionOf(apiKey: string, { tenant, root, role, scopes }: Identity, signOut: Session['signOut']): Session {
  if (!root) forgetChosenTenant();
  const chosen = chosenTenant();
  const may: Session['may'] = (scope) => scopes.includes(scope);
  return { client: clientFor(apiKey, chosen), tenant: chosen ?? tenant, root, role, may, signOut };
}
