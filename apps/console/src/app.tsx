// This module is the console's root component, which shows the sign-in form or, for a good key, the pages.
import type { VNode } from 'preact';
import { useEffect, useState } from 'preact/hooks';
import { ClientError } from '#libs/client';
import { chosenTenant, forgetChosenTenant } from './route.js';
import { clientFor, identify, SessionContext, storedKey, storeKey, UselessCredential } from './session.js';
import type { Identity, Session } from './session.js';
import { explain } from './shared/requests.js';
import { Alert } from './shared/widgets.js';
import { Shell } from './shell.js';
import { SignIn } from './sign-in.js';

const RETRY_INTERVAL = 1_500;

export function App(): VNode {
  const [{ key, reason }, setAccess] = useState<{ key?: string; reason?: string }>({ key: storedKey() });
  const change = (key?: string, reason?: string): void => {
    storeKey(key);
    setAccess({ key, reason });
  };
  if (!key) return <SignIn reason={reason} onKey={change} />;
  return <SignedIn key={key} apiKey={key} signOut={(why) => change(undefined, why)} />;
}

/** Shows no page before it knows what the key may do. */
function SignedIn({ apiKey, signOut }: { apiKey: string } & Pick<Session, 'signOut'>): VNode {
  const [{ session, error }, setState] = useState<{ session?: Session; error?: string }>({});
  useEffect(() => {
    let timer: number | undefined;
    const onError = (error: unknown): void => {
      const isRefused = error instanceof ClientError && (error.status === 401 || error.status === 403);
      if (isRefused || error instanceof UselessCredential) return signOut(explain(error));
      setState({ error: explain(error) });
      timer = setTimeout(load, RETRY_INTERVAL);
    };
    const load = (): void =>
      void identify(apiKey).then((identity) => setState({ session: sessionOf(apiKey, identity, signOut) }), onError);
    load();
    return () => clearTimeout(timer);
  }, [apiKey]);
  if (!session) return <Alert message={error} />;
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
