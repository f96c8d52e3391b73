/** Looks up the run that a request names, and refuses an unknown or deleted one. */
import { runDeleted, runNotFound } from '#libs/events';
import type { History, RunHead } from '#libs/reader';

export async function existingHead(history: History, runId: string): Promise<RunHead> {
  const head = await history.head(runId);
  if (!head) throw runNotFound(runId);
  if (head.state.deleted) throw runDeleted(runId);
  return head;
}
