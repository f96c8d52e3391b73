/** Follows a run through libs/reader, and turns its events into the frames that `Streamer` sends. */
import { identity, map, type Observable } from 'rxjs';
import { coalesce, type Admission, type RunReader } from '#libs/reader';
import { authorizeRun, type Credential } from '../access/credential.js';
import type { Cursor } from './cursor.js';
import { framesOf } from './frames.js';
import { replayedFrames } from './replayed-frames.js';
import type { SseConnection } from './sse-connection.js';
import type { View } from './view.js';

/** One run as a stream's frames. A reader that never `reconnects` is told when the stream stops short. */
export function runFrames(
  runReader: RunReader,
  runId: string,
  { cursor, view, credential, reconnects }: { cursor: Cursor; view: View; credential: Credential; reconnects: boolean },
  connection: SseConnection,
): Observable<Buffer | string> {
  useDialect(connection, runId, view, reconnects);
  const admission: Admission = {
    admit: (state) => {
      if (credential.labels) authorizeRun(credential, 'read', runId, state);
      connection.useRunInterval(state.options?.heartbeat_interval);
    },
    admitUnknown: () => authorizeRun(credential, 'read', runId),
  };
  if (view.isStateful) return replayedFrames(runReader, runId, cursor, view, connection, admission);
  return runReader
    .follow(runId, {
      after: cursor.after,
      backPressure: () => connection.drained(),
      ...admission,
    })
    .pipe(
      view.coalesce ? coalesce(view.coalesce) : identity,
      map((page) => framesOf(runId, page, view)),
    );
}

export function useDialect(connection: SseConnection, runId: string, { format }: View, reconnects: boolean): void {
  if (!format) return;
  const { headers, opening, interruption } = format;
  connection.dialect = { headers, opening, keepAlive: () => format.keepAlive?.(runId, connection.sequence) };
  if (interruption && !reconnects)
    connection.dialect.interruption = (code, message) => `data: ${JSON.stringify(interruption(code, message))}\n\n`;
}
