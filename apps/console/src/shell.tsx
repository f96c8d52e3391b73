// This module shows the top bar and the current page.
import type { VNode } from 'preact';
import { useEffect, useRef } from 'preact/hooks';
import { ChatsPage } from './chats/chats-page.js';
import { KeysPage } from './keys/keys-page.js';
import { OverviewPage } from './overview/overview-page.js';
import { linkTo, SECTIONS, useRoute, type Route } from './route.js';
import { RunsPage } from './runs/runs-page.js';
import { useSession, type Session } from './session.js';
import { TenantMenu } from './tenants/tenant-menu.js';
import { TenantsPage } from './tenants/tenants-page.js';
import { toggleTheme } from './theme.js';
import { WebhooksPage } from './webhooks/webhooks-page.js';

export function Shell(): VNode {
  const session = useSession();
  const route = useRoute();
  const sections = SECTIONS.filter((name) => mayOpen(session, name));
  const { section, id, query }: Route = sections.includes(route.section)
    ? route
    : { section: 'runs', query: new URLSearchParams() };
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
          {sections.map((name) => (
            <a key={name} href={linkTo(name)} aria-current={section === name && 'page'}>
              {titleOf(name)}
            </a>
          ))}
        </nav>
        <TenantMenu section={section} />
        <button class="quiet" onClick={toggleTheme} aria-label="Switch between light and dark">
          <span class="theme-mark" />
        </button>
        <button class="quiet" onClick={() => session.signOut()}>
          Sign out
        </button>
      </header>
      {section === 'overview' && <OverviewPage query={query} />}
      {section === 'runs' && <RunsPage id={id} query={query} />}
      {section === 'chats' && <ChatsPage id={id} />}
      {section === 'webhooks' && <WebhooksPage id={id} />}
      {section === 'keys' && <KeysPage />}
      {section === 'tenants' && <TenantsPage id={id} />}
    </>
  );
}

function mayOpen({ root, role, may }: Session, section: Route['section']): boolean {
  if (section === 'tenants') return root;
  // Statistics span all runs, so they are for keys and not for tokens.
  if (section === 'overview') return role !== null;
  return section === 'runs' || section === 'chats' || may('manage');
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
