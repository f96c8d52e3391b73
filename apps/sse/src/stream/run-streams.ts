/** Answers a request for one run's stream, whichever route it came by. */
import type { IncomingMessage, ServerResponse } from 'node:http';
import { Injectable } from '@nestjs/common';
import { concatMap, defer, retry, timer, type Observable } from 'rxjs';
import { hasCode, idOf, LIMITS, type RunKey, type RunState } from '#libs/events';
import type { OutputFormat } from '#libs/formats';
import { RunReader } from '#libs/reader';
import { AccessGuard } from '../access/access.guard.js';
import type { Credential } from '../credentials/credential.js';
import { headerOf, parseInteger, Query } from '../http/query.js';
import { cursorOf, type Cursor } from './cursor.js';
import { LONGEST_POLL } from './poll.js';
import { runFrames, useDialect } from './run-frames.js';
import { Streamer } from './streamer.js';
import { withTimeout } from './timeout.js';
import { View } from './view.js';

export const LONGEST_TIMEOUT = 3600;
const RETRY_PAUSE = 500;

/** Refuses a bad query or cursor, for a route that has a body to read before it can `serve`. */
export function checkStreamRequest(request: IncomingMessage, format: OutputFormat): void {
  const query = new Query(request);
  new View(query, format);
  query.integer('timeout', 1, LONGEST_TIMEOUT);
  query.integer('poll', 0, LONGEST_POLL);
  query.integer('heartbeat_interval', 1, LIMITS.heartbeatInterval);
  if (parseInteger('Last-Event-ID', headerOf(request, 'last-event-id')) === undefined) query.integer('after');
}

@Injectable()
export class RunStreams {
  /** Gives a format the earlier runs of a run's chat. The chats module sets it, since it stands on this one. */
  inChat?: (format: OutputFormat, key: RunKey, state: RunState, credential: Credential) => Promise<OutputFormat>;

  constructor(
    private readonly runReader: RunReader,
    private readonly streamer: Streamer,
    private readonly guard: AccessGuard,
  ) {}

  /** `after` is where to begin if the request has no cursor of its own. */
  async serve(
    key: RunKey,
    view: View,
    credential: Credential,
    request: IncomingMessage,
    response: ServerResponse,
    after?: number,
  ): Promise<void> {
    const { runReader, inChat } = this;
    const { format } = view;
    const viewOf =
      format?.chat && inChat
        ? async (state: RunState): Promise<View> => view.inFormat(await inChat(format, key, state, credential))
        : undefined;
    const query = new Query(request);
    const timeout = query.integer('timeout', 1, LONGEST_TIMEOUT);
    const lastEventId = headerOf(request, 'last-event-id');
    const findCursor = (): Promise<Cursor> =>
      cursorOf(runReader.history, key, query, view.format, lastEventId).catch(async (error: unknown) => {
        // Such an error tells of the run, whose labels the guard may not have been able to read.
        const tellsOfRun = !hasCode(error, 'invalid_request') && !hasCode(error, 'unavailable');
        if (credential.labels && tellsOfRun) await this.guard.authorizeByLabels(credential, 'read', idOf(key));
        throw error;
      });
    const asked = await findCursor().catch(ignoreOutage);
    const found = after && asked?.after === 0 ? { after } : asked;
    this.streamer.serve(request, response, credential, (connection) => {
      const framesFrom = (cursor: Cursor): Observable<Buffer | string> =>
        runFrames(runReader, key, { cursor, view, credential, appends: Boolean(lastEventId), viewOf }, connection);
      if (!found) {
        // A cursor that is an event's id has to be looked up, and an EventSource would not retry a 503.
        useDialect(connection, key, view);
        connection.open();
      }
      const frames = found ? framesFrom(found) : afterOutage(findCursor).pipe(concatMap(framesFrom));
      return timeout ? withTimeout(frames, timeout) : frames;
    });
  }
}

function afterOutage<T>(lookUp: () => Promise<T>): Observable<T> {
  return defer(lookUp).pipe(retry({ delay: (error: unknown) => ignoreOutage(error) ?? timer(RETRY_PAUSE) }));
}

function ignoreOutage(error: unknown): undefined {
  if (!hasCode(error, 'unavailable')) throw error;
  return undefined;
}
