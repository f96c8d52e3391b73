// This module writes the keep-alives that an emitter on NATS asks for from its worker thread, which cannot append.
import { Injectable, type OnApplicationBootstrap, type OnModuleDestroy } from '@nestjs/common';
import {
  checkAttemptNumber,
  checkRunFields,
  hasCode,
  isObject,
  LIMITS,
  RunfeedError,
  type JsonObject,
} from '#libs/events';
import { RunLog } from '#libs/log';

@Injectable()
export class KeepAliveCalls implements OnApplicationBootstrap, OnModuleDestroy {
  private stop: (() => void) | undefined;

  constructor(private readonly log: RunLog) {}

  onApplicationBootstrap(): void {
    this.stop = this.log.calls.serve('keepalive', (request) => this.keepAlive(request));
  }

  onModuleDestroy(): void {
    this.stop?.();
  }

  private async keepAlive({ runs, tenant }: JsonObject): Promise<object> {
    if (!Array.isArray(runs) || runs.length > LIMITS.channelRuns || !runs.every(isObject))
      throw new RunfeedError('invalid_request', `"runs" must be a list of at most ${LIMITS.channelRuns} objects.`);
    return { runs: await Promise.all(runs.map((run) => this.keepOneAlive({ tenant, ...run }))) };
  }

  private async keepOneAlive({ attempt, ...run }: JsonObject): Promise<object> {
    try {
      const state = await this.log.control.check(checkRunFields(run), true, checkAttemptNumber(attempt));
      return { status: state?.status ?? null, idle_timeout: state?.options?.idle_timeout ?? null };
    } catch (error) {
      if (!hasCode(error, 'attempt_ended')) throw error;
      return { error: { ...error.details, status: error.status, code: error.code, detail: error.message } };
    }
  }
}
