// This module decides what the page may say of a run, from its events so far and the server's summary of it.
import type { RunEvent, RunSnapshot, RunStatus, RunView } from '#libs/client';
import type { Polled } from '../shared/requests.js';

export interface RunSummary {
  run_id: string;
  status: RunStatus;
  waiting: RunView['waiting'];
  last_sequence: number;
  labels: Record<string, string>;
  session: boolean;
  created_at: string;
}

/** A row of `GET /v1/runs`. */
export interface ListedRun extends RunSummary {
  /** Null if it is unknown. A server of an earlier release leaves it out. */
  cost_usd?: number | null;
  snippet?: string;
}

export type ShownStatus = RunStatus | 'loading' | 'reconnecting' | 'not found' | 'deleted' | 'unknown';

const EARLY_ENDINGS = new Map<unknown, string>([
  ['content-filter', 'The model refused to answer, or its content filter stopped it.'],
  ['length', 'The model reached its limit of tokens, so its answer is cut off.'],
]);

export function summaryPath(id: string): string {
  return `/v1/runs/${encodeURIComponent(id)}/summary`;
}

export function shownStatus(run: RunSnapshot, summary: Omit<Polled<RunSummary>, 'refresh'>): ShownStatus {
  const { data, error, status } = summary;
  if (status === 410) return 'deleted';
  if (run.ended_at) return run.status as RunStatus;
  if (run.connection === 'retrying') return 'reconnecting';
  if (status === 404 && run.sequence === 0) return 'not found';
  // No more events will come, so only the summary can tell.
  if (run.connection === 'closed') return data && !error ? data.status : 'unknown';
  if (data && data.status !== 'running') return 'loading';
  return run.sequence > 0 || data?.last_sequence === 0 ? 'running' : 'loading';
}

/** Why the model's last answer is not a whole one, though its run completed. */
export function earlyEnding(events: readonly RunEvent[]): string | undefined {
  const reasonOf = (event?: RunEvent): unknown => (event?.data as Record<string, unknown> | undefined)?.finish_reason;
  const lastCall = events.findLast(({ type }) => type === 'llm.generation');
  return EARLY_ENDINGS.get(reasonOf(events.at(-1)) ?? reasonOf(lastCall));
}
