/** Wires up the guard of every route, and the route that issues tokens. */
import { Module } from '@nestjs/common';
import { APP_GUARD } from '@nestjs/core';
import { LimitsModule } from '../limits/limits.module.js';
import { AccessGuard } from './access.guard.js';
import { Authenticator } from './authenticator.js';
import { TokensController } from './tokens.controller.js';

@Module({
  imports: [LimitsModule],
  controllers: [TokensController],
  providers: [Authenticator, AccessGuard, { provide: APP_GUARD, useExisting: AccessGuard }],
  exports: [AccessGuard],
})
export class AccessModule {}
