// This module maps the browser's URL to the console's pages.
import { useEffect, useState } from 'preact/hooks';

export interface Route {
  section: 'runs' | 'webhooks';
  id?: string;
}

export function linkTo(section: Route['section'], id?: string): string {
  return `#/${section}${id === undefined ? '' : `/${encodeURIComponent(id)}`}`;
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
  const [, section, id] = /^#\/(runs|webhooks)(?:\/(.+))?/.exec(hash) ?? [];
  return { section: section === 'webhooks' ? section : 'runs', id: id && decode(id) };
}

function decode(id: string): string {
  try {
    return decodeURIComponent(id);
  } catch {
    // Typed by hand, with a bare percent sign.
    return id;
  }
}
