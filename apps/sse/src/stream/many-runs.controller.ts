/** Streams several runs, chosen by id or by label, on one connection. */
import type { IncomingMessage, ServerResponse } from 'node:http';
import { Controller, Get, Req, Res } from '@nestjs/common';
import { ApiTags } from '@nestjs/swagger';
import { concatMap, map, merge, type Observable } from 'rxjs';
import { RunReader } from '#libs/reader';
import { Store } from '#libs/store';
import { CredentialOf, Needs } from '../access/access.guard.js';
import { authorizeLabels, authorizeRun, keyFor, type Credential } from '../credentials/credential.js';
import { InQuery, Operation } from '../api-docs/decorators.js';
import { list, NAME, TEXT } from '../api-docs/schemas.js';
import { headerOf, parseInteger, Query } from '../http/query.js';
import { invalidRequest } from '../http/respond.js';
import { LabelledRuns } from './labelled-runs.js';
import { ListingWatch } from './listing-watch.js';
import { FilterParameters, LastEventIdHeader, OnlyFormat, Streams } from './reading.decorators.js';
import { MOST_RUNS, RunMerger, type Place } from './run-merger.js';
import type { SseConnection } from './sse-connection.js';
import { Streamer } from './streamer.js';
import { View } from './view.js';

/** Follows a run's sequence in a cursor once the reader has been told that the run cannot be read. */
const FAILED = 'x';

@ApiTags('Events')
@Controller('v1/stream')
export class ManyRunsController {
  constructor(
    private readonly store: Store,
    private readonly runReader: RunReader,
    private readonly streamer: Streamer,
    private readonly listings: ListingWatch,
  ) {}

  @Get()
  @Needs('read')
  @Operation(
    'streamRuns',
    'Stream many runs on one connection',
    'Give `run` or `label`. A token for labels implies its own.',
  )
  @InQuery('run', list(NAME), 'These runs. The stream closes when all have ended.')
  @InQuery('label', list(TEXT), '`name:value`. Every run with all of these that is running now or begins later.')
  @InQuery('after', TEXT, "A frame's `id`. With `run` it is a sequence for each, as in `4.0`.")
  @LastEventIdHeader
  @FilterParameters
  @OnlyFormat('native')
  @Streams(
    'An unnamed frame for each `Event`. Frames named `end` and `problem` have a `run_id`, and the other runs go on.',
  )
  stream(
    @CredentialOf() credential: Credential,
    @Req() request: IncomingMessage,
    @Res() response: ServerResponse,
  ): void {
    const { runReader, store } = this;
    const query = new Query(request);
    const view = new View(query);
    const cursor = headerOf(request, 'last-event-id') ?? query.text('after');
    const [runIds, asked] = [query.all('run'), query.labels()];
    if (view.format) throw invalidRequest('A stream of many runs has only the native format.');
    if (runIds.length > 0 && asked) throw invalidRequest('Give "run" or "label", not both.');

    if (runIds.length > 0) {
      const places = placesOf(runIds, cursor, credential);
      return this.streamer.serve(request, response, credential, (connection) => {
        const merger = new RunMerger(runReader, connection, credential, view, () =>
          places.map(({ cursor, failed }) => `${cursor}${failed ? FAILED : ''}`).join('.'),
        );
        return unlessNothingNew(places, merger, connection);
      });
    }
    const labels = authorizeLabels(credential, asked);
    if (!labels) throw invalidRequest('Name the runs with "run", repeated for each, or with "label".');
    const wanted = { tenant: credential.tenant, labels };
    const runs = new LabelledRuns(store.forTenant(wanted.tenant), wanted, cursor);
    this.streamer.serve(request, response, credential, (connection) => {
      const merger = new RunMerger(runReader, connection, credential, view, () => runs.cursor);
      return runs.follow(
        this.listings.mayHaveNew(wanted),
        (place) => merger.framesOf(place),
        () => connection.open(),
        connection.poll?.expect(),
      );
    });
  }
}

/** The cursor is a sequence for each run, in the order of the query, with dots between. */
function placesOf(runIds: string[], cursor: string | undefined, credential: Credential): Place[] {
  const sequences = cursor === '0' ? undefined : cursor?.split('.');
  if (runIds.length > MOST_RUNS || new Set(runIds).size < runIds.length) {
    throw invalidRequest(`A stream takes up to ${MOST_RUNS} runs, each named once.`);
  }
  if (sequences && sequences.length !== runIds.length)
    throw invalidRequest('The cursor must have a sequence for each run, as in 4.0.17.');
  return runIds.map((runId, index) => {
    // A token for labels is checked when the run is there.
    if (!credential.labels) authorizeRun(credential, 'read', runId);
    const text = sequences?.[index] ?? '0';
    const failed = text.length > FAILED.length && text.endsWith(FAILED);
    const cursor = parseInteger('after', failed ? text.slice(0, -FAILED.length) : text) ?? 0;
    return { key: keyFor(credential, runId), cursor, failed };
  });
}

/**
 * Holds back `end` frames, and problems that the reader knows of, until something else is sent. So a reader who has
 * everything gets 204, and a run that has become readable again goes on.
 */
function unlessNothingNew(places: Place[], merger: RunMerger, connection: SseConnection): Observable<string> {
  let held = '';
  const frames = places.map((place) => {
    const known = place.failed ? /^event: (end|problem)\n/ : /^event: end\n/;
    return merger.framesOf(place).pipe(map((text) => ({ text, isNew: !known.test(text) })));
  });
  return merge(...frames).pipe(
    concatMap(({ text, isNew }) => {
      if (connection.isOpen) return [text];
      if (isNew) return [held + text];
      held += text;
      return [];
    }),
  );
}
