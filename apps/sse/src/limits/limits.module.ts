/** Wires up the limits on each credential and each tenant. */
import { Module } from '@nestjs/common';
import { Quotas } from './quotas.js';
import { RequestLimits } from './request-limits.js';
import { UsageLedger } from './usage-ledger.js';

@Module({
  providers: [RequestLimits, Quotas, UsageLedger],
  exports: [RequestLimits, Quotas],
})
export class LimitsModule {}
