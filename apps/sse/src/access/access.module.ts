/** Wires up the guards of every route, and the route that issues tokens. */
import { Module } from '@nestjs/common';
import { APP_GUARD } from '@nestjs/core';
import { ParametersGuard } from '../http/parameters.guard.js';
import { LimitsModule } from '../limits/limits.module.js';
import { AccessGuard } from './access.guard.js';
import { Authenticator } from './authenticator.js';
import { JwtVerifier } from './jwt-verifier.js';
import { KeyUses } from './key-uses.js';
import { ManagedKeys } from './managed-keys.js';
import { RootKeys } from './root-keys.js';
import { Tokens } from './tokens.js';
import { TokensController } from './tokens.controller.js';

@Module({
  imports: [LimitsModule],
  controllers: [TokensController],
  providers: [
    RootKeys,
    ManagedKeys,
    KeyUses,
    Tokens,
    JwtVerifier,
    Authenticator,
    AccessGuard,
    { provide: APP_GUARD, useExisting: AccessGuard },
    { provide: APP_GUARD, useClass: ParametersGuard },
  ],
  exports: [KeyUses, AccessGuard],
})
export class AccessModule {}
