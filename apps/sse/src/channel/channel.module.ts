/** Wires up the routes by which an agent hears of its runs. */
import { Module } from '@nestjs/common';
import { LimitsModule } from '../limits/limits.module.js';
import { ChannelController } from './channel.controller.js';
import { Heartbeat } from './heartbeat.js';

@Module({
  imports: [LimitsModule],
  controllers: [ChannelController],
  providers: [Heartbeat],
})
export class ChannelModule {}
