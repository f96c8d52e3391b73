/** Follows a run through libs/reader, and turns its events into the frames that `Streamer` sends. */
import { identity, map, type Observable } from 'rxjs';
import { coalesce, type RunReader } from '#libs/reader';
import type { Cursor } from './cursor.js';
import { framesOf } from './frames.js';
import { replayedFrames } from './replayed-frames.js';
import type { SseConnection } from './sse-connection.js';
import type { View } from './view.js';

/** One run as a stream's frames. A reader that never `reconnects` is told when the stream stops short. */
export function runFrames(
  runReader: RunReader,
  runId: string,
  { cursor, view, reconnects }: { cursor: Cursor; view: View; reconnects: boolean },
  connection: SseConnection,
): Observable<Buffer | string> {
  const { format } = view;
  if (format) {
    const { headers, opening, interruption } = format;
    connection.dialect = { headers, opening, keepAlive: () => format.keepAlive?.(runId, connection.sequence) };
    if (interruption && !reconnects)
      connection.dialect.interruption = (code, message) => `data: ${JSON.stringify(interruption(code, message))}\n\n`;
  }
  if (view.isStateful) return replayedFrames(runReader, runId, cursor, view, connection);
  return runReader
    .follow(runId, {
      after: cursor.after,
      backPressure: () => connection.drained(),
      admit: ({ options }) => connection.useRunInterval(options?.heartbeat_interval),
    })
    .pipe(
      view.coalesce ? coalesce(view.coalesce) : identity,
      map((page) => framesOf(runId, page, view)),
    );
}
