/** Wires up the routes for chats. */
import { Module } from '@nestjs/common';
import { LimitsModule } from '../limits/limits.module.js';
import { StreamModule } from '../stream/stream.module.js';
import { AgUiChat } from './ag-ui-chat.js';
import { ApprovalsController } from './approvals.controller.js';
import { ChatFinder } from './chat-finder.js';
import { ChatListController } from './chat-list.controller.js';
import { ChatMessagesController } from './chat-messages.controller.js';
import { ChatsController } from './chats.controller.js';
import { EarlierRuns } from './earlier-runs.js';

@Module({
  imports: [LimitsModule, StreamModule],
  controllers: [ChatListController, ChatsController, ChatMessagesController, ApprovalsController],
  providers: [AgUiChat, EarlierRuns, ChatFinder],
  exports: [ChatFinder],
})
export class ChatsModule {}
