/**
 * This module decides which requests may stay open. Over HTTP/1.1 a browser has six connections to a server for all
 * its tabs, and if streams took them all, no answer or cancel could leave. A stream without a slot polls.
 */

/** Locks are shared only by pages of one origin, and this leaves room for a second, such as the console's. */
const SLOTS = 2;

/** What is used of a browser. Any of it may be missing elsewhere. */
interface Platform {
  document?: EventTarget & { hidden: boolean };
  importScripts?: unknown;
  location?: { href: string };
  navigator?: {
    product?: string;
    locks?: { request(name: string, options: object, granted: (lock: unknown) => unknown): Promise<unknown> };
  };
  performance?: { getEntriesByType?(type: string): { name: string; nextHopProtocol?: string }[] };
}

const platform = globalThis as unknown as Platform;
/** The slots in use where there are no tabs to share them with. */
const taken = new Set<string>();

export type Release = () => void;

export const isHidden = (): boolean => platform.document?.hidden === true;

/** Returns a function that stops listening. Slots are for tabs that can be seen, so a change calls for a new request. */
export function onVisibilityChange(url: string, listener: () => void): () => void {
  const changed = (): void => void (isMultiplexed(url) || listener());
  platform.document?.addEventListener('visibilitychange', changed);
  return () => platform.document?.removeEventListener('visibilitychange', changed);
}

/** Calls the listener whenever the tab comes back into view. Returns a function that stops listening. */
export function onVisible(listener: () => void): () => void {
  const changed = (): void => void (isHidden() || listener());
  platform.document?.addEventListener('visibilitychange', changed);
  return () => platform.document?.removeEventListener('visibilitychange', changed);
}

/** Resolves at once, with nothing if no slot is free. */
export async function takeSlot(url: string): Promise<Release | undefined> {
  const isBrowser = Boolean(platform.document ?? platform.importScripts);
  const isLimited = isBrowser ? !isMultiplexed(url) : platform.navigator?.product === 'ReactNative';
  if (!isLimited) return () => undefined;
  for (let slot = 0; slot < SLOTS && !isHidden(); slot++) {
    const name = `runfeed stream ${slot} ${originOf(url)}`;
    const release = isBrowser ? await takeLock(name) : takeLocal(name);
    if (release) return release;
  }
  return undefined;
}

/** A page without Web Locks, as on plain HTTP, cannot know what other tabs hold. So it gets no slot. */
function takeLock(name: string): Promise<Release | undefined> {
  return new Promise((resolve) => {
    const locks = platform.navigator?.locks;
    if (!locks) return resolve(undefined);
    locks
      .request(name, { ifAvailable: true }, (lock) =>
        lock ? new Promise<void>((release) => resolve(release)) : resolve(undefined),
      )
      .catch(() => resolve(undefined));
  });
}

function takeLocal(name: string): Release | undefined {
  if (taken.has(name)) return undefined;
  taken.add(name);
  return () => void taken.delete(name);
}

/** Whether the server has answered over HTTP/2 or later, where one connection carries every request. */
function isMultiplexed(url: string): boolean {
  const prefix = `${originOf(url)}/`;
  const requests = platform.performance?.getEntriesByType?.('resource') ?? [];
  return requests.some(({ name, nextHopProtocol = '' }) => /^h[23]/.test(nextHopProtocol) && name.startsWith(prefix));
}

function originOf(url: string): string {
  try {
    return new URL(url, platform.location?.href).origin;
  } catch {
    // The request itself reports a bad URL.
    return url;
  }
}
