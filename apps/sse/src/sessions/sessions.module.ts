/** Wires up the routes for Everruns' SDKs. */
import { Module } from '@nestjs/common';
import { StreamModule } from '../stream/stream.module.js';
import { SessionsController } from './sessions.controller.js';

@Module({
  imports: [StreamModule],
  controllers: [SessionsController],
})
export class SessionsModule {}
