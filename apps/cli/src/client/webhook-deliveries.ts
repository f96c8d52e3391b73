// This module implements the `runfeed webhooks` commands that list attempts and dead letters, and replay or dismiss them.
import { checkRunId, neutralise, type JsonObject } from '#libs/events';
import type { ConnectionFlags } from '../connection.js';
import { CommandError } from '../failure.js';
import { readPages } from './collections.js';
import { numberFlag, sinceFlag, wholeFlag } from './flags.js';
import { printRows, type OutputFlags } from './table.js';
import { printWarnings, webhookPath } from './webhook-api.js';
import { withApi } from './with-api.js';

/** Longer than the server waits for an endpoint, so that a time-out is reported as the endpoint's. */
const PING_SILENCE = 120_000;
const MOST_ROWS = 100_000;
const LONGEST_RESPONSE = 80;

export interface LogFlags extends OutputFlags {
  run?: string;
  limit: string;
  failed?: boolean;
}

export interface ReplayFlags extends ConnectionFlags {
  run?: string;
  sequence?: string;
  since?: string;
}

type Columns = Record<string, (row: JsonObject) => unknown>;

const EVENT_COLUMNS: Columns = { RUN: (row) => row.run_id, SEQUENCE: (row) => row.sequence, TYPE: (row) => row.type };

export function attempts(id: string, flags: LogFlags): Promise<void> {
  return printLog(`${webhookPath(id)}/attempts`, flags, {
    TIME: (row) => row.attempted_at,
    ...EVENT_COLUMNS,
    ATTEMPT: (row) => row.attempt,
    MS: (row) => row.duration_ms,
    RESULT: (row) => row.error ?? row.status,
    RESPONSE: (row) => shorten(row.response),
  });
}

export function deadLetters(id: string, flags: LogFlags): Promise<void> {
  return printLog(`${webhookPath(id)}/dead-letters`, flags, {
    FAILED: (row) => row.failed_at,
    ...EVENT_COLUMNS,
    ATTEMPTS: (row) => row.attempts,
    ERROR: (row) => row.last_error,
  });
}

export function replay(id: string, flags: ReplayFlags): Promise<void> {
  const body = choiceOf(flags);
  return withApi(flags, async (api) => {
    const answer = await api.json({ method: 'POST', path: `${webhookPath(id)}/replay`, body });
    const { runs, left_out } = answer;
    printWarnings(answer);
    if (runs === 0) return console.log(left_out ? 'Nothing was queued.' : 'There is nothing to replay.');
    console.log(`Queued deliveries of ${String(runs)} ${runs === 1 ? 'run' : 'runs'}.`);
    const { status } = await api.json({ path: webhookPath(id) });
    if (status !== 'active')
      console.log(`The endpoint is ${String(status)}; they wait for: runfeed webhooks resume ${id}`);
  });
}

export function dismiss(id: string, flags: ReplayFlags): Promise<void> {
  const body = choiceOf(flags);
  return withApi(flags, async (api) => {
    const { dismissed } = await api.json({ method: 'POST', path: `${webhookPath(id)}/dismiss`, body });
    console.log(`Dismissed ${String(dismissed)} dead ${dismissed === 1 ? 'letter' : 'letters'}.`);
  });
}

export function ping(id: string, flags: OutputFlags): Promise<void> {
  return withApi(flags, async (api) => {
    const outcome = await api.json({ method: 'POST', path: `${webhookPath(id)}/test`, silence: PING_SILENCE });
    printWarnings(outcome);
    if (!outcome.succeeded) process.exitCode = 2;
    if (flags.json) return console.log(JSON.stringify(outcome));
    const result = outcome.succeeded ? `Delivered: HTTP ${String(outcome.status)}` : `Failed: ${String(outcome.error)}`;
    console.log(neutralise(`${result} (${String(outcome.duration_ms)} ms)`));
    if (outcome.response) console.log(neutralise(String(outcome.response).trimEnd()));
  });
}

function choiceOf({ run, sequence, since }: ReplayFlags): string {
  if ((run === undefined) === (since === undefined) || (sequence !== undefined && run === undefined)) {
    throw new CommandError('Give either --run, with --sequence for one event, or --since for all failures since then.');
  }
  return JSON.stringify(
    since === undefined ? { run_id: run, sequence: numberFlag('--sequence', sequence) } : { since: sinceFlag(since) },
  );
}

function printLog(path: string, flags: LogFlags, columns: Columns): Promise<void> {
  const limit = wholeFlag('--limit', flags.limit, 1, MOST_ROWS);
  const filters = {
    ...(flags.run !== undefined && { run_id: checkRunId(flags.run) }),
    ...(flags.failed && { succeeded: 'false' }),
  };
  return withApi(flags, async (api) =>
    printRows(await readPages<JsonObject>(api, path, filters, limit), columns, flags.json),
  );
}

function shorten(response: unknown): string {
  const text = String(response ?? '');
  return text.length > LONGEST_RESPONSE ? `${text.slice(0, LONGEST_RESPONSE)}…` : text;
}
