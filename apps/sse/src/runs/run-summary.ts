/** Turns a run's stored state into the summary that the API gives. */
import { runDeleted, runNotFound } from '#libs/events';
import type { History, RunHead } from '#libs/reader';
import type { Run } from './runs.dto.js';

export function summarize(runId: string, { state, time }: RunHead): Run {
  const { labels = {}, session = false, ...options } = state.options ?? {};
  const { status, sequence, created_at } = state;
  return {
    run_id: runId,
    status,
    last_sequence: sequence,
    labels,
    session,
    options,
    created_at,
    updated_at: new Date(time).toISOString(),
  };
}

export async function existingHead(history: History, runId: string): Promise<RunHead> {
  const head = await history.head(runId);
  if (!head) throw runNotFound(runId);
  if (head.state.deleted) throw runDeleted(runId);
  return head;
}
