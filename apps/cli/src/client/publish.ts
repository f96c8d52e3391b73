// This module implements `runfeed publish`, which sends a file or standard input to the HTTP API.
import { randomUUID } from 'node:crypto';
import { accessSync, constants, createReadStream, statSync } from 'node:fs';
import { defer, firstValueFrom } from 'rxjs';
import { retryTemporary, runPath } from '#libs/api';
import { neutralise, checkRunId, newEventId, RunfeedError, type ErrorInfo, type Warning } from '#libs/events';
import { checkPublishFormat } from '#libs/formats';
import type { ConnectionFlags } from '../connection.js';
import { CommandError } from '../failure.js';
import { shellWord } from './terminal.js';
import { withApi } from './with-api.js';

/** About a minute of backoff. */
const FILE_RETRIES = 45;
const FILE_SILENCE = 60_000;

export interface PublishFlags extends ConnectionFlags {
  run?: string;
  format?: string;
  end?: boolean;
  encoding?: string;
  idempotencyKey?: string;
  json?: boolean;
}

interface Answer {
  first_sequence: number | null;
  last_sequence: number | null;
  ignored: number;
  run_status?: string;
  run_error?: ErrorInfo;
  warnings?: Warning[];
}

export async function publish(
  first: string | undefined,
  second: string | undefined,
  flags: PublishFlags,
): Promise<void> {
  const { run, file = '-' } = readArguments(first, second, flags.run);
  const runId = checkRunId(run ?? newEventId());
  checkPublishFormat(flags.format);
  const rereadable = checkSource(file);
  // Under a key the server waits for a cut upload to be resumed. Without one it fails the run, as a killed pipe should.
  const key = flags.idempotencyKey ?? (flags.end && !rereadable ? undefined : randomUUID());
  if (key !== undefined && !/^[ -~]+$/.test(key)) throw new CommandError('--idempotency-key must be printable ASCII.');
  if (!/^[\w-]*$/.test(flags.encoding ?? '')) throw new CommandError('--encoding must be a name such as windows-1252.');
  const charset = flags.encoding ? `; charset=${flags.encoding}` : '';
  const query = new URLSearchParams({
    ...(flags.format && { format: flags.format }),
    ...(flags.end && { end: 'true' }),
  });
  const path = `${runPath(runId)}/events${query.size > 0 ? `?${query}` : ''}`;

  await withApi(flags, async (api) => {
    // Said now, so that a long stream can be watched while it lasts.
    if (run === undefined) console.error(`Publishing to run ${runId}`);
    const upload = async (): Promise<Answer> => {
      const body = file === '-' ? process.stdin : createReadStream(file);
      // The server tells JSON, NDJSON and SSE apart by itself.
      const headers = { 'content-type': `application/x-ndjson${charset}`, ...(key && { 'idempotency-key': key }) };
      const silence = rereadable ? FILE_SILENCE : 0;
      return api.json<Answer>({ method: 'POST', path, headers, body, silence }).finally(() => body.destroy());
    };
    const onRetry = (error: RunfeedError, attempt: number): void => {
      if (attempt === 1) console.error(`${error.message} Retrying.`);
    };
    const uploading = defer(upload).pipe(retryTemporary({ retries: rereadable ? FILE_RETRIES : 0, onRetry }));
    const answer = await firstValueFrom(uploading).catch((error: unknown) =>
      Promise.reject(explain(error, runId, key)),
    );
    for (const { detail } of answer.warnings ?? []) console.error(neutralise(`Warning: ${detail}`));
    console.log(flags.json ? JSON.stringify({ run_id: runId, ...answer }) : summary(runId, answer));
  });
}

/** A lone argument is told apart by its spelling, so that a command means the same in every folder. */
function readArguments(first?: string, second?: string, run?: string): { run?: string; file?: string } {
  if (second !== undefined && run !== undefined) throw new CommandError('With --run, give only the file.');
  if (second !== undefined) return { run: first, file: second };
  if (run !== undefined || first === undefined || /^-$|[./\\]/.test(first)) return { run, file: first };
  if (!statSync(first, { throwIfNoEntry: false })?.isFile()) return { run: first };
  throw new CommandError(`"${first}" could be a file or a run: write ./${first} or --run ${first}.`);
}

/** Whether the source can be read again, which a pipe cannot. */
function checkSource(file: string): boolean {
  if (file === '-') {
    if (process.stdin.isTTY) console.error('Reading events, one JSON object a line. Ctrl-D ends them.');
    return false;
  }
  const stats = statSync(file, { throwIfNoEntry: false });
  if (!stats) throw new CommandError(`There is no file ${file}. If that is a run's id, pass it with --run.`);
  if (stats.isDirectory()) throw new CommandError(`${file} is a directory.`);
  if (stats.isFile()) accessSync(file, constants.R_OK);
  return stats.isFile();
}

function explain(error: unknown, runId: string, key: string | undefined): unknown {
  if (!(error instanceof RunfeedError)) return error;
  const resume =
    key === undefined
      ? ''
      : ` To go on without doubling, send the same input with --run ${shellWord(runId)} --idempotency-key ${shellWord(key)}`;
  const message = error.message.replace(/"Content-Type: .*?charset=([\w-]+)"/, '--encoding $1');
  return new CommandError(neutralise(message + (error.temporary ? resume : '')));
}

function summary(runId: string, answer: Answer): string {
  const { first_sequence: first, last_sequence: last, ignored, run_status: status, run_error: error } = answer;
  const range = first === last ? `sequence ${last}` : `sequences ${first} to ${last}`;
  const sentences = [last == null ? `Nothing was published to run ${runId}.` : `Published to run ${runId}: ${range}.`];
  if (ignored) sentences.push(`Ignored after the run's ending: ${ignored}.`);
  if (error) sentences.push(neutralise(`The run failed: ${error.message}`));
  else if (status) sentences.push(`The run is ${status}.`);
  return sentences.join(' ');
}
