/** Turns a run's stored state into the summary that the API gives. */
import { waitingOf } from '#libs/events';
import type { RunHead } from '#libs/reader';
import type { Run } from './runs.dto.js';

export function summarize(runId: string, { state, time }: RunHead, waiting = waitingOf(state)): Run {
  const { labels = {}, session = false, ...options } = state.options ?? {};
  const { status, sequence, created_at } = state;
  return {
    run_id: runId,
    status,
    waiting,
    last_sequence: sequence,
    labels,
    session,
    options,
    created_at,
    updated_at: new Date(time).toISOString(),
  };
}
