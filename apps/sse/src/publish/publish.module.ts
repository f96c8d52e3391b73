/** Wires up the routes that take events in. */
import { Module } from '@nestjs/common';
import { HttpModule } from '../http/http.module.js';
import { LimitsModule } from '../limits/limits.module.js';
import { WebhooksModule } from '../webhooks/webhooks.module.js';
import { BatchStore } from './batch.js';
import { ManyRunsPublisher } from './many-runs-publisher.js';
import { OpenStreams } from './open-streams.js';
import { PublishController, PublishManyController } from './publish.controller.js';
import { Publisher } from './publisher.js';
import { ResumeController } from './resume.controller.js';

@Module({
  imports: [LimitsModule, HttpModule, WebhooksModule],
  controllers: [PublishController, PublishManyController, ResumeController],
  providers: [Publisher, ManyRunsPublisher, BatchStore, OpenStreams],
})
export class PublishModule {}
