/** Merges the events of several runs into one stream's frames. */
import pLimit from 'p-limit';
import { catchError, concat, defer, finalize, map, of, type Observable } from 'rxjs';
import { idOf, RunfeedError, type RunKey } from '#libs/events';
import type { RunReader } from '#libs/reader';
import { authorizeRun, type Credential } from '../credentials/credential.js';
import { problemOf } from '../http/respond.js';
import { gatherDeltas, readThrough, selectEvents } from './filters.js';
import type { SseConnection } from './sse-connection.js';
import type { View } from './view.js';

/** Every frame's id holds a cursor for each run, and must fit into a request header. */
export const MOST_RUNS = 200;
/** Pages read from storage at once for one connection, which bounds what a slow reader holds. */
const CONCURRENT_READS = 2;

/** One run's place among the others. */
export interface Place {
  key: RunKey;
  cursor: number;
  /** Whether the reader has been told that the run cannot be read past the cursor. */
  failed?: boolean;
  /** Called when the run has nothing more, before its last frame is made. */
  leave?(): void;
}

/** Writes several runs to one connection. Each keeps its own order, and one that fails leaves the others be. */
export class RunMerger {
  private readonly inTurn = pLimit(CONCURRENT_READS);

  constructor(
    private readonly runReader: RunReader,
    private readonly connection: SseConnection,
    private readonly credential: Credential,
    private readonly view: View,
    /** The stream's cursor as it is now. */
    private readonly id: () => string,
  ) {}

  framesOf(place: Place): Observable<string> {
    const { runReader, connection, credential, view, inTurn } = this;
    const { key } = place;
    const caughtUp = connection.poll?.expect();
    if (connection.poll) connection.poll.cursor = this.id;
    const pages = runReader.follow(key, {
      after: place.cursor,
      inTurn,
      onIdle: caughtUp,
      backPressure: () => connection.drained(),
      reserve: (page) => connection.reserve(page),
      admit: credential.labels && ((state) => authorizeRun(credential, 'read', idOf(key), state)),
    });
    const frames = pages.pipe(
      gatherDeltas(view),
      selectEvents(idOf(key), view),
      map((page) => {
        let text = '';
        place.failed = false;
        for (const event of page.events) {
          place.cursor = event.sequence;
          text += `id: ${this.id()}\ndata: ${event.json}\n\n`;
        }
        // What the filter left out need not be read again.
        place.cursor = readThrough(page) ?? place.cursor;
        return text;
      }),
    );
    return concat(
      frames,
      defer(() => of(this.lastFrame(place, 'end', {}))),
    ).pipe(
      catchError((error: unknown) => {
        if (!(error instanceof RunfeedError)) throw error;
        place.failed = true;
        return of(this.lastFrame(place, 'problem', problemOf(error)));
      }),
      finalize(() => caughtUp?.()),
    );
  }

  private lastFrame(place: Place, name: string, data: object): string {
    place.leave?.();
    return `event: ${name}\nid: ${this.id()}\ndata: ${JSON.stringify({ ...data, run_id: idOf(place.key) })}\n\n`;
  }
}
