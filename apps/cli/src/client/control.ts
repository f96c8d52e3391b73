// This module implements `runfeed runs`, `cancel`, `delete`, `message` and `answer`.
import { runPath } from '#libs/api';
import { parseJson, stringifyJson } from '#libs/events';
import type { ConnectionFlags } from '../connection.js';
import { printRows } from './table.js';
import { withApi } from './with-api.js';

export interface RunsFlags extends ConnectionFlags {
  status?: string;
  waiting?: string;
  label?: string[];
  limit: string;
  json?: boolean;
}

export interface CancelFlags extends ConnectionFlags {
  reason?: string;
}

type ListedRun = Record<'run_id' | 'status' | 'last_sequence' | 'created_at', unknown> & {
  labels: object;
  waiting?: string | null;
};

export function runs(flags: RunsFlags): Promise<void> {
  const query = new URLSearchParams({ status: flags.status ?? '', limit: flags.limit });
  if (flags.waiting !== undefined) query.set('waiting', flags.waiting);
  for (const label of flags.label ?? []) query.append('label', label);
  return withApi(flags, async (api) => {
    const { data } = await api.json({ path: `/v1/runs?${query}` });
    printRows(
      data as ListedRun[],
      {
        RUN: (run) => run.run_id,
        STATUS: (run) => (run.waiting ? `waiting for ${run.waiting}` : run.status),
        EVENTS: (run) => run.last_sequence,
        CREATED: (run) => run.created_at,
        LABELS: (run) =>
          Object.entries(run.labels)
            .map((label) => label.join(':'))
            .join(' '),
      },
      flags.json,
    );
  });
}

export function cancel(runId: string, flags: CancelFlags): Promise<void> {
  return withApi(flags, async (api) => {
    const { status } = await api.json({
      method: 'POST',
      path: `${runPath(runId)}/cancel`,
      body: JSON.stringify({ reason: flags.reason }),
    });
    console.log(status === 'cancelled' ? 'The run is cancelled.' : `The run had already ended as ${String(status)}.`);
  });
}

export function deleteRun(runId: string, flags: ConnectionFlags): Promise<void> {
  return withApi(flags, async (api) => {
    (await api.open({ method: 'DELETE', path: runPath(runId) })).resume();
    console.log('The run is deleted.');
  });
}

export function message(runId: string, text: string, flags: ConnectionFlags): Promise<void> {
  return withApi(flags, async (api) => {
    const path = `${runPath(runId)}/messages`;
    const { sequence } = await api.json({ method: 'POST', path, body: JSON.stringify({ text }) });
    console.log(`Sent, as event ${String(sequence)}.`);
  });
}

export function answer(runId: string, requestId: string, value: string, flags: ConnectionFlags): Promise<void> {
  return withApi(flags, async (api) => {
    const path = `${runPath(runId)}/inputs/${encodeURIComponent(requestId)}`;
    const { sequence } = await api.json({ method: 'POST', path, body: stringifyJson({ value: jsonOrText(value) }) });
    console.log(`Answered, as event ${String(sequence)}.`);
  });
}

function jsonOrText(text: string): unknown {
  try {
    return parseJson(text);
  } catch {
    return text;
  }
}
