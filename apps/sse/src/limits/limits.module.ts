/** Wires up the limits on each credential. */
import { Module } from '@nestjs/common';
import { CredentialLimits } from './credential-limits.js';

@Module({
  providers: [CredentialLimits],
  exports: [CredentialLimits],
})
export class LimitsModule {}
