/** Lists the HTTP API's modules, one for each feature. */
import { Module } from '@nestjs/common';
import { AccessModule } from './access/access.module.js';
import { ChannelModule } from './channel/channel.module.js';
import { ChatsModule } from './chats/chats.module.js';
import { ConsoleModule } from './console/console.module.js';
import { FeedbackModule } from './feedback/feedback.module.js';
import { HttpModule } from './http/http.module.js';
import { HttpMetrics } from './metrics.js';
import { OpenApiModule } from './openapi/openapi.module.js';
import { PublishModule } from './publish/publish.module.js';
import { RunsModule } from './runs/runs.module.js';
import { SessionsModule } from './sessions/sessions.module.js';
import { StatsModule } from './stats/stats.module.js';
import { StreamModule } from './stream/stream.module.js';
import { TenantsModule } from './tenants/tenants.module.js';
import { WebhooksModule } from './webhooks/webhooks.module.js';

@Module({
  imports: [
    HttpModule,
    AccessModule,
    TenantsModule,
    PublishModule,
    StreamModule,
    ChatsModule,
    SessionsModule,
    RunsModule,
    ChannelModule,
    FeedbackModule,
    StatsModule,
    OpenApiModule,
    WebhooksModule,
    ConsoleModule,
  ],
  providers: [HttpMetrics],
})
export class SseModule {}
