/** Follows a run through libs/reader, and turns its events into the frames that `Streamer` sends. */
import type { Observable } from 'rxjs';
import { idOf, type RunKey, type RunState } from '#libs/events';
import type { Admission, RunReader } from '#libs/reader';
import { authorizeRun, type Credential } from '../credentials/credential.js';
import { problemOf } from '../http/respond.js';
import type { Cursor } from './cursor.js';
import { gatherDeltas, selectEvents } from './filters.js';
import { encodeFrames } from './frames.js';
import { replayedFrames } from './replayed-frames.js';
import { problemFrame, type SseConnection } from './sse-connection.js';
import type { View } from './view.js';

interface Reading {
  cursor: Cursor;
  view: View;
  credential: Credential;
  /** Whether the reader has what came before its cursor. */
  appends?: boolean;
  /** For a view that depends on the run, which may not have begun yet. */
  viewOf?: (state: RunState) => Promise<View>;
}

/** One run as a stream's frames. */
export function runFrames(
  runReader: RunReader,
  key: RunKey,
  { cursor, view, credential, appends, viewOf }: Reading,
  connection: SseConnection,
): Observable<Buffer | string> {
  useDialect(connection, key, view);
  const admission: Admission = {
    admit: (state) => {
      if (credential.labels) authorizeRun(credential, 'read', idOf(key), state);
      connection.useRunInterval(state.options?.heartbeat_interval);
    },
    admitUnknown: () => authorizeRun(credential, 'read', idOf(key)),
  };
  if (view.isStateful)
    return replayedFrames(runReader, key, { ...cursor, appends, viewOf }, view, connection, admission);
  return runReader
    .follow(key, {
      after: cursor.after,
      backPressure: () => connection.drained(),
      reserve: (page) => connection.reserve(page, view.coalesce ? connection : view.key),
      onIdle: connection.poll?.expect(),
      ...admission,
    })
    .pipe(gatherDeltas(view), selectEvents(idOf(key), view), encodeFrames(view));
}

export function useDialect(connection: SseConnection, key: RunKey, { format }: View): void {
  if (!format) return;
  const { headers, opening, interruption } = format;
  connection.dialect = { headers, opening, keepAlive: () => format.keepAlive?.(idOf(key), connection.sequence) };
  connection.dialect.interruption = (problem, code = problem.code) =>
    problemFrame({ ...problemOf(problem), ...interruption?.(code, problem.message) }, format.interruptionFrame);
}
