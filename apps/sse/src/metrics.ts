/** Registers the HTTP API's Prometheus metrics. */
import { Injectable } from '@nestjs/common';
import { RunLog } from '#libs/log';
import { RunReader } from '#libs/reader';
import { Metrics } from '#libs/runtime';
import { rejections } from './http/respond.js';
import { Streamer } from './stream/streamer.js';

/** What the HTTP app adds to `/metrics`. */
@Injectable()
export class HttpMetrics {
  constructor(metrics: Metrics, runReader: RunReader, log: RunLog, streamer: Streamer) {
    metrics.add(
      { name: 'runfeed_open_streams', help: 'SSE connections.', read: () => streamer.openStreams },
      { name: 'runfeed_watched_runs', help: 'Runs that have a reader.', read: () => runReader.watchedRuns },
      {
        name: 'runfeed_events_published_total',
        help: 'Events that this instance added to the log.',
        read: () => log.eventsWritten,
      },
      {
        name: 'runfeed_rejections_total',
        help: 'Requests answered with a problem.',
        label: 'code',
        read: () => rejections,
      },
    );
  }
}
