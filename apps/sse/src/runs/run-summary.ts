import { runDeleted, runNotFound, type RunOptions, type RunStatus } from '#libs/events';
import type { History, RunHead } from '#libs/reader';

export interface RunSummary extends Required<Pick<RunOptions, 'labels' | 'session'>> {
  run_id: string;
  status: RunStatus;
  last_sequence: number;
  created_at: string;
  updated_at: string;
  options: Omit<RunOptions, 'labels' | 'session'>;
}

export function summarize(runId: string, { state, time }: RunHead): RunSummary {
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
