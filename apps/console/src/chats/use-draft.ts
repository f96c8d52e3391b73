// This module keeps each chat's unsent text and its addressee in the tab's session storage, so they outlive a reload.
import { useEffect, useState } from 'preact/hooks';
import { useSession } from '../session.js';

/** They are held here too, as the storage may be full or forbidden. */
const drafts = new Map<string, string>();
const listeners = new Set<() => void>();

export interface Draft {
  text: string;
  /** It works after the chat was left too, since a send may end then. */
  change(this: void, next: (text: string) => string): void;
}

export function useDraft(chatId: string, field: 'text' | 'addressee'): Draft {
  const { tenant } = useSession();
  const key = `runfeed.draft.${JSON.stringify([tenant, chatId, field])}`;
  const [, setRound] = useState(0);
  useEffect(() => {
    const render = (): void => setRound((round) => round + 1);
    listeners.add(render);
    return () => listeners.delete(render);
  }, []);
  const change: Draft['change'] = (next) => {
    write(key, next(read(key)));
    listeners.forEach((render) => render());
  };
  return { text: read(key), change };
}

function read(key: string): string {
  try {
    return drafts.get(key) ?? sessionStorage.getItem(key) ?? '';
  } catch {
    return '';
  }
}

function write(key: string, text: string): void {
  drafts.set(key, text);
  try {
    sessionStorage.removeItem(key);
    if (text) sessionStorage.setItem(key, text);
  } catch {
    // The text then lasts until the page is closed.
  }
}
