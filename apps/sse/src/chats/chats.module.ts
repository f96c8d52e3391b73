/** Wires up the routes for chats. */
import { Module } from '@nestjs/common';
import { StreamModule } from '../stream/stream.module.js';
import { ApprovalsController } from './approvals.controller.js';
import { ChatFinder } from './chat-finder.js';
import { ChatListController } from './chat-list.controller.js';
import { ChatMessagesController } from './chat-messages.controller.js';
import { ChatsController } from './chats.controller.js';
import { EarlierRuns } from './earlier-runs.js';

@Module({
  imports: [StreamModule],
  controllers: [ChatListController, ChatsController, ChatMessagesController, ApprovalsController],
  providers: [EarlierRuns, ChatFinder],
  exports: [ChatFinder],
})
export class ChatsModule {}
