/** Looks up the run that a request names, and refuses an unknown or deleted one. */
import { idOf, runDeleted, runNotFound, type RunKey } from '#libs/events';
import type { History, RunHead } from '#libs/reader';

export async function existingHead(history: History, key: RunKey): Promise<RunHead> {
  const head = await history.head(key);
  if (!head) throw runNotFound(idOf(key));
  if (head.state.deleted) throw runDeleted(idOf(key));
  return head;
}
