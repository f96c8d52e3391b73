/** Wires up the routes that create, list, read and control runs. */
import { Module } from '@nestjs/common';
import { LimitsModule } from '../limits/limits.module.js';
import { WebhooksModule } from '../webhooks/webhooks.module.js';
import { ControlController } from './control.controller.js';
import { ErasureController } from './erasure.controller.js';
import { HistoryController } from './history.controller.js';
import { MessagesController } from './messages.controller.js';
import { RunsController } from './runs.controller.js';

@Module({
  imports: [LimitsModule, WebhooksModule],
  controllers: [HistoryController, ControlController, MessagesController, RunsController, ErasureController],
})
export class RunsModule {}
