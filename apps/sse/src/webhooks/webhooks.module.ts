/** Wires up the routes for webhook endpoints and their deliveries. */
import { Module } from '@nestjs/common';
import { RunLog } from '#libs/log';
import { Settings } from '#libs/runtime';
import { Store } from '#libs/store';
import { EndpointRegistry } from '#libs/webhooks';
import { DeliveriesController } from './deliveries.controller.js';
import { Replays } from './replays.js';
import { WebhooksController } from './webhooks.controller.js';

@Module({
  controllers: [WebhooksController, DeliveriesController],
  providers: [
    Replays,
    {
      provide: EndpointRegistry,
      inject: [Settings, RunLog, Store],
      useFactory: (settings: Settings, log: RunLog, store: Store) => new EndpointRegistry(settings, log, store),
    },
  ],
  exports: [EndpointRegistry],
})
export class WebhooksModule {}
