/** Wires up the routes for feedback. */
import { Module } from '@nestjs/common';
import { ChatsModule } from '../chats/chats.module.js';
import { FeedbackController } from './feedback.controller.js';

@Module({
  imports: [ChatsModule],
  controllers: [FeedbackController],
})
export class FeedbackModule {}
