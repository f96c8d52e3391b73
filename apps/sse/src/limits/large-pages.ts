/** Charges the large pages that streams are sending to the memory for reads. */
import { hasCode } from '#libs/events';
import type { Page } from '#libs/reader';
import { bodyMemory, type BodyMemory, type Claim } from './body-memory.js';
import { lengthOf, readClaim } from './read-memory.js';

/** Every stream may have one page of this many characters waiting, so that ordinary runs never wait for room. */
const ORDINARY = 1024 * 1024;
/** The page and its frames. */
const COPIES = 2;

interface Hold {
  claim: Claim;
  readers: number;
}

const held = new WeakMap<Page, Map<unknown, Hold>>();

export function isLarge({ events }: Page): boolean {
  return lengthOf(events) > ORDINARY;
}

/**
 * Gives the function that lets go of the page, or nothing if there is no room at the moment. Readers with the same
 * `frames` are sent the very same bytes, and are charged once.
 */
export function holdPage(
  tenant: string,
  page: Page,
  frames: unknown,
  memory: BodyMemory = bodyMemory,
): (() => void) | undefined {
  const holds = held.get(page) ?? new Map<unknown, Hold>();
  const hold = holds.get(frames) ?? { claim: readClaim(tenant, memory), readers: 0 };
  try {
    if (hold.readers === 0) hold.claim.add(COPIES * lengthOf(page.events));
  } catch (error) {
    if (hasCode(error, 'unavailable')) return undefined;
    throw error;
  }
  hold.readers++;
  held.set(page, holds.set(frames, hold));
  return releaser(hold);
}

/** Apart from `holdPage`, so that it does not keep the page alive. */
function releaser(hold: Hold): () => void {
  return () => {
    if (--hold.readers === 0) hold.claim.release();
  };
}
