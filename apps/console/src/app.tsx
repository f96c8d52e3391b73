// This module is the console's root component, which shows the sign-in form or the current page.
import type { VNode } from 'preact';
import { useEffect, useMemo, useRef, useState } from 'preact/hooks';
import { ChatsPage } from './chats/chats-page.js';
import { OverviewPage } from './overview/overview-page.js';
import { linkTo, SECTIONS, useRoute } from './route.js';
import { RunsPage } from './runs/runs-page.js';
import { clientFor, SessionContext, storedKey, storeKey, useSession, type Session } from './session.js';
import { SignIn } from './sign-in.js';
import { toggleTheme } from './theme.js';
import { WebhooksPage } from './webhooks/webhooks-page.js';

export function App(): VNode {
  const [{ key, reason }, setAccess] = useState<{ key?: string; reason?: string }>({ key: storedKey() });
  const change = (key?: string, reason?: string): void => {
    storeKey(key);
    setAccess({ key, reason });
  };
  const session = useMemo(
    (): Session | undefined => (key ? { client: clientFor(key), signOut: (why) => change(undefined, why) } : undefined),
    [key],
  );
  if (!session) return <SignIn reason={reason} onKey={change} />;
  return (
    <SessionContext.Provider value={session}>
      <Shell />
    </SessionContext.Provider>
  );
}

function Shell(): VNode {
  const { section, id, query } = useRoute();
  const { signOut } = useSession();
  useEffect(() => void (document.title = `${id ?? titleOf(section)} · Runfeed`), [section, id]);
  useFocusAfterNavigation(linkTo(section, id));
  return (
    <>
      <button class="skip" onClick={focusContent}>
        Skip to the content
      </button>
      <header class="top">
        <a class="brand" href={linkTo('runs')} aria-label="Runfeed">
          <img src="console/icon.svg" alt="" />
          <span>Runfeed</span>
        </a>
        <nav aria-label="Sections">
          {SECTIONS.map((name) => (
            <a key={name} href={linkTo(name)} aria-current={section === name && 'page'}>
              {titleOf(name)}
            </a>
          ))}
        </nav>
        <button class="quiet" onClick={toggleTheme} aria-label="Switch between light and dark">
          <span class="theme-mark" />
        </button>
        <button class="quiet" onClick={() => signOut()}>
          Sign out
        </button>
      </header>
      {section === 'overview' && <OverviewPage query={query} />}
      {section === 'runs' && <RunsPage id={id} query={query} />}
      {section === 'chats' && <ChatsPage id={id} />}
      {section === 'webhooks' && <WebhooksPage id={id} />}
    </>
  );
}

const titleOf = (section: string): string => section[0]!.toUpperCase() + section.slice(1);

const focusContent = (): void => document.querySelector('main')?.focus({ preventScroll: true });

/** Following a link may remove or hide it. The keyboard then carries on from the new page's content. */
function useFocusAfterNavigation(page: string): void {
  const previous = useRef(page);
  useEffect(() => {
    const focused = document.activeElement;
    const isLost = !focused || focused === document.body || focused.getClientRects().length === 0;
    if (isLost && page !== previous.current) focusContent();
    previous.current = page;
  }, [page]);
}
