/** Renders frames in a format whose encoder must first see the earlier events. */
import { concat, concatMap, finalize, identity, ignoreElements, map, of, takeWhile, tap, type Observable } from 'rxjs';
import { coalesce, type Admission, type RunReader, type Page } from '#libs/reader';
import type { Cursor } from './cursor.js';
import type { SseConnection } from './sse-connection.js';
import type { View } from './view.js';

/**
 * The frames of a format whose encoder has state. Following starts at the cursor, which gets it checked as any
 * other is; before the first new event, the encoder is shown all that came before.
 */
export function replayedFrames(
  runReader: RunReader,
  runId: string,
  { after, records }: Cursor,
  view: View,
  connection: SseConnection,
  admission: Admission,
): Observable<Buffer> {
  const encoder = view.encoder();
  let behind = after > 0;
  let replaying: Promise<void> | undefined;

  const replay = (): Observable<never> => {
    let done: () => void;
    replaying = new Promise((resolve) => (done = resolve));
    behind = false;
    return runReader.follow(runId, { after: 0 }).pipe(
      tap(({ events }) => events.forEach((event) => event.sequence <= after && encoder.skip(event))),
      takeWhile(({ events }) => (events.at(-1)?.sequence ?? 0) < after),
      ignoreElements(),
      finalize(() => {
        replaying = undefined;
        done();
      }),
    );
  };
  const render = ({ events }: Page): Buffer => {
    const frames = view.joined(runId, events).map((event) => {
      const text = encoder.frames(event, (event.firstSequence ?? event.sequence) === after + 1 ? records : 0);
      if (text) connection.sequence = event.sequence;
      return text;
    });
    return Buffer.from(frames.join(''));
  };

  connection.sequence = after;
  return runReader
    .follow(runId, {
      after,
      backPressure: () => replaying ?? connection.drained(),
      ...admission,
    })
    .pipe(
      concatMap((page) => (behind && page.events.length > 0 ? concat(replay(), of(page)) : of(page))),
      view.coalesce ? coalesce(view.coalesce) : identity,
      map(render),
    );
}
