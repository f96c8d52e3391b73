// This module maps the browser's URL to the console's pages.
import { useEffect, useState } from 'preact/hooks';
import { DEFAULT_TENANT } from '#libs/events';

export const SECTIONS = ['overview', 'runs', 'chats', 'webhooks', 'keys', 'tenants'] as const;

export interface Route {
  section: (typeof SECTIONS)[number];
  id?: string;
  /** The page's filters. */
  query: URLSearchParams;
}

export function linkTo(section: Route['section'], id?: string, query: URLSearchParams | string = ''): string {
  const search = String(query);
  return `#/${section}${id === undefined ? '' : `/${encodeURIComponent(id)}`}${search && `?${search}`}`;
}

/** The tenant stands before the fragment. So every link keeps it, and changing it loads the page afresh. */
export function linkToTenant(tenant: string, section: Route['section']): string {
  const search = tenant === DEFAULT_TENANT ? '' : `?${new URLSearchParams({ tenant })}`;
  return location.pathname + search + linkTo(section);
}

export function chosenTenant(): string | undefined {
  return new URLSearchParams(location.search).get('tenant') || undefined;
}

export function forgetChosenTenant(): void {
  if (chosenTenant()) history.replaceState(null, '', location.pathname + location.hash);
}

/** Follows a link at once, and adds nothing to the browser's history. */
export function replaceRoute(link: string): void {
  history.replaceState(null, '', link);
  dispatchEvent(new HashChangeEvent('hashchange'));
}

export function goTo(section: Route['section'], id?: string): void {
  location.hash = linkTo(section, id);
}

export function useRoute(): Route {
  const [hash, setHash] = useState(location.hash);
  useEffect(() => {
    const update = (): void => setHash(location.hash);
    addEventListener('hashchange', update);
    update();
    return () => removeEventListener('hashchange', update);
  }, []);
  const [, name, id, query] = /^#\/(\w+)\/?([^?]+)?(\?.*)?/.exec(hash) ?? [];
  const section = SECTIONS.find((known) => known === name);
  return { section: section ?? 'runs', id: section && id && decode(id), query: new URLSearchParams(query) };
}

function decode(id: string): string {
  try {
    return decodeURIComponent(id);
  } catch {
    // Typed by hand, with a bare percent sign.
    return id;
  }
}
