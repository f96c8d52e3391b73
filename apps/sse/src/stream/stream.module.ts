/** Wires up the routes that stream runs over SSE. */
import { Module } from '@nestjs/common';
import { AccessModule } from '../access/access.module.js';
import { HttpModule } from '../http/http.module.js';
import { LimitsModule } from '../limits/limits.module.js';
import { ListingWatch } from './listing-watch.js';
import { ManyRunsController } from './many-runs.controller.js';
import { RequestAnswers } from './request-answers.js';
import { RunStreams } from './run-streams.js';
import { StreamController } from './stream.controller.js';
import { Streamer } from './streamer.js';

@Module({
  imports: [LimitsModule, HttpModule, AccessModule],
  controllers: [StreamController, ManyRunsController],
  providers: [Streamer, RunStreams, RequestAnswers, ListingWatch],
  exports: [Streamer, RunStreams, RequestAnswers],
})
export class StreamModule {}
