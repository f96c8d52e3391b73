/** Renders frames in a format whose encoder must first see the earlier events. */
import { concat, concatMap, defer, EMPTY, finalize, ignoreElements, of, takeWhile, tap, type Observable } from 'rxjs';
import { idOf, type RunKey, type RunState } from '#libs/events';
import type { Admission, Page, RunReader } from '#libs/reader';
import type { Cursor } from './cursor.js';
import { gatherDeltas, selectEvents } from './filters.js';
import { prepareCheckpoint, ResumableEncoder } from './resumable-encoder.js';
import type { SseConnection } from './sse-connection.js';
import type { View } from './view.js';

/**
 * The frames of a format whose encoder has state. Following starts at the cursor, which gets it checked as any
 * other is; before the first new event, the encoder is brought up to the cursor. Unless the reader `appends` to
 * what it has, what is open there is opened again.
 */
export function replayedFrames(
  runReader: RunReader,
  key: RunKey,
  { after, records, appends, viewOf }: Cursor & { appends?: boolean; viewOf?: (state: RunState) => Promise<View> },
  view: View,
  connection: SseConnection,
  admission: Admission,
): Observable<string> {
  let encoder: ResumableEncoder;
  let createdAt = '';
  let admitted: RunState;
  let hasPaused = false;
  let behind = true;
  let mustReopen = !appends;
  let replaying: Promise<void> | undefined;

  const replay = (): Observable<never> => {
    encoder = new ResumableEncoder(key, createdAt, view, after);
    if (after === 0) return EMPTY;
    let fits = true;
    const pages = runReader.follow(key, { after: encoder.replayAfter }).pipe(
      tap(({ events }) => (fits = encoder.replay(events))),
      takeWhile(({ events }) => fits && (events.at(-1)?.sequence ?? 0) < after),
      ignoreElements(),
    );
    return concat(
      pages,
      defer(() => (fits ? EMPTY : replay())),
    );
  };
  const catchUp = (): Observable<never> => {
    let done: () => void;
    replaying = new Promise((resolve) => (done = resolve));
    behind = false;
    const prepared = defer(() => prepareCheckpoint(runReader.history, { key, createdAt, view }, after));
    const replayed = defer(() => (after === 0 ? replay() : prepared.pipe(concatMap(replay))));
    const adapted = viewOf ? defer(async () => (view = await viewOf(admitted))).pipe(ignoreElements()) : EMPTY;
    return concat(adapted, replayed).pipe(
      finalize(() => {
        replaying = undefined;
        done();
      }),
    );
  };
  function* render({ events }: Page, isNewest = false): Generator<string> {
    if (mustReopen && events.length > 0) {
      mustReopen = false;
      yield encoder.reopening();
    }
    for (const event of events) {
      const alreadySent = (event.firstSequence ?? event.sequence) === after + 1 ? records : 0;
      const text = encoder.frames(event, alreadySent, isNewest && event === events.at(-1));
      if (text) connection.sequence = event.sequence;
      yield text;
    }
    hasPaused = isNewest && encoder.isWaiting;
  }
  /** A question that is open at the end of a page may have its answer on the next. */
  const write = (page: Page): Observable<string> => {
    if (page.events.length === 0 || !encoder.mayWaitAfter(page.events)) return connection.inPieces(render(page));
    const isNewest = async (): Promise<boolean> => {
      const head = await runReader.history.head(key);
      return (head?.state.sequence ?? 0) <= page.events.at(-1)!.sequence;
    };
    return defer(isNewest).pipe(concatMap((newest) => connection.inPieces(render(page, newest))));
  };

  const caughtUp = connection.poll?.expect();
  connection.sequence = after;
  return runReader
    .follow(key, {
      after,
      backPressure: () => replaying ?? connection.drained(),
      reserve: (page) => connection.reserve(page),
      onIdle:
        caughtUp &&
        (() =>
          void Promise.resolve(replaying)
            .then(() => connection.drained())
            .then(caughtUp)),
      ...admission,
      admit: (state) => {
        admitted = state;
        createdAt = state.created_at;
        admission.admit?.(state);
      },
    })
    .pipe(
      concatMap((page) => (behind && page.events.length > 0 ? concat(catchUp(), of(page)) : of(page))),
      gatherDeltas(view),
      selectEvents(idOf(key), view),
      concatMap(write),
      takeWhile(() => !hasPaused, true),
    );
}
