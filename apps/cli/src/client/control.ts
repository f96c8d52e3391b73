// This module implements `runfeed runs`, `cancel`, `delete`, `message` and `answer`.
import { runPath } from '#libs/api';
import { parseJson, stringifyJson } from '#libs/events';
import type { ConnectionFlags } from '../connection.js';
import { CommandError } from '../failure.js';
import { printRows } from './table.js';
import { withApi } from './with-api.js';

export interface RunsFlags extends ConnectionFlags {
  status?: string[];
  waiting?: string[];
  idPrefix?: string[];
  tool?: string[];
  model?: string[];
  errorCode?: string[];
  search?: string[];
  label?: string[];
  limit: string;
  json?: boolean;
}

export interface CancelFlags extends ConnectionFlags {
  reason?: string;
}

export interface DeleteFlags extends ConnectionFlags {
  label?: string[];
  keepUsage?: boolean;
}

type ListedRun = Record<'run_id' | 'status' | 'last_sequence' | 'created_at', unknown> & {
  labels: object;
  waiting?: string | null;
  snippet?: string;
};

export function runs(flags: RunsFlags): Promise<void> {
  const { status, waiting, label, idPrefix: id_prefix, tool, model, errorCode: error_code, limit } = flags;
  const query = new URLSearchParams({ limit });
  if (flags.search) query.set('q', flags.search.join(' '));
  // Every repeat is sent, for the server to honour or refuse.
  for (const [name, values = []] of Object.entries({ status, waiting, label, id_prefix, tool, model, error_code }))
    for (const value of values) query.append(name, value);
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
        ...(flags.search && { FOUND: (run: ListedRun) => run.snippet }),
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

export function deleteRuns(runId: string | undefined, flags: DeleteFlags): Promise<void> {
  const { label: labels, keepUsage } = flags;
  if (runId === undefined && labels) return deleteLabelled(labels, flags);
  if (runId === undefined || labels) throw new CommandError('Give either a run or --label.');
  if (keepUsage) throw new CommandError('--keep-usage goes with --label.');
  return deleteRun(runId, flags);
}

function deleteLabelled(labels: string[], flags: DeleteFlags): Promise<void> {
  const query = new URLSearchParams(labels.map((label): [string, string] => ['label', label]));
  if (flags.keepUsage) query.set('keep_usage', 'true');
  return withApi(flags, async (api) => {
    await api.text({ method: 'DELETE', path: `/v1/runs?${query}` });
    console.log('The runs are being deleted, in the background.');
  });
}

function deleteRun(runId: string, flags: ConnectionFlags): Promise<void> {
  if (runId === '') throw new CommandError("The run's id is empty.");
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
