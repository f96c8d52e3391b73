/** Wires up the routes for the AI SDK's chats. */
import { Module } from '@nestjs/common';
import { StreamModule } from '../stream/stream.module.js';
import { ApprovalsController } from './approvals.controller.js';
import { ChatFinder } from './chat-finder.js';
import { ChatMessagesController } from './chat-messages.controller.js';
import { ChatsController } from './chats.controller.js';

@Module({
  imports: [StreamModule],
  controllers: [ChatsController, ChatMessagesController, ApprovalsController],
  providers: [ChatFinder],
})
export class ChatsModule {}
