/** Lists the HTTP API's controllers and services for Nest. */
import { Module } from '@nestjs/common';
import { APP_FILTER, APP_GUARD } from '@nestjs/core';
import { Services } from '#libs/runtime';
import { EndpointRegistry } from '#libs/webhooks';
import { AccessGuard } from './access/access.guard.js';
import { Authenticator } from './access/authenticator.js';
import { TokensController } from './access/tokens.controller.js';
import { ConsoleController } from './console/console.controller.js';
import { DemoController } from './console/demo.controller.js';
import { ChannelController } from './channel/channel.controller.js';
import { ChatFinder } from './chats/chat-finder.js';
import { ChatMessagesController } from './chats/chat-messages.controller.js';
import { ChatsController } from './chats/chats.controller.js';
import { HttpMetrics } from './metrics.js';
import { ProblemFilter } from './http/problem.filter.js';
import { CredentialLimits } from './limits/credential-limits.js';
import { OpenApiController } from './api-docs/openapi.controller.js';
import { PublishController } from './publish/publish.controller.js';
import { ManyRunsPublisher } from './publish/many-runs-publisher.js';
import { PublishManyController } from './publish/publish-many.controller.js';
import { Publisher } from './publish/publisher.js';
import { ControlController } from './runs/control.controller.js';
import { HistoryController } from './runs/history.controller.js';
import { MessagesController } from './runs/messages.controller.js';
import { RunsController } from './runs/runs.controller.js';
import { SessionsController } from './sessions/sessions.controller.js';
import { StatsController } from './stats/stats.controller.js';
import { ListingWatch } from './stream/listing-watch.js';
import { ManyRunsController } from './stream/many-runs.controller.js';
import { RunStreams } from './stream/run-streams.js';
import { StreamController } from './stream/stream.controller.js';
import { Streamer } from './stream/streamer.js';
import { DeliveriesController } from './webhooks/deliveries.controller.js';
import { WebhooksController } from './webhooks/webhooks.controller.js';

@Module({
  controllers: [
    PublishController,
    PublishManyController,
    StreamController,
    ManyRunsController,
    ChatsController,
    ChatMessagesController,
    SessionsController,
    HistoryController,
    ControlController,
    MessagesController,
    ChannelController,
    RunsController,
    StatsController,
    TokensController,
    OpenApiController,
    WebhooksController,
    DeliveriesController,
    ConsoleController,
    DemoController,
  ],
  providers: [
    HttpMetrics,
    Authenticator,
    AccessGuard,
    ProblemFilter,
    Publisher,
    ManyRunsPublisher,
    Streamer,
    RunStreams,
    ListingWatch,
    ChatFinder,
    {
      provide: EndpointRegistry,
      inject: [Services],
      useFactory: ({ settings, log, store }: Services) => new EndpointRegistry(settings, log, store),
    },
    CredentialLimits,
    { provide: APP_GUARD, useExisting: AccessGuard },
    { provide: APP_FILTER, useExisting: ProblemFilter },
  ],
})
export class SseModule {}
