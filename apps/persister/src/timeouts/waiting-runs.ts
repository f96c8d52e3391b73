// This module acts for the reaper on a run that has no process: it expires questions, and fails a run that nobody resumed.
import { Injectable } from '@nestjs/common';
import {
  draftFromJson,
  hasCode,
  idOf,
  isObject,
  overdueQuestions,
  pauseOf,
  waitingUntil,
  type RunKey,
  type Stop,
} from '#libs/events';
import { RunLog, type LogRecord } from '#libs/log';
import { RunReader } from '#libs/reader';

const NOT_RESUMED = { code: 'not_resumed', message: 'The run waited for its next attempt, and none came.' };

@Injectable()
export class WaitingRuns {
  constructor(
    private readonly log: RunLog,
    private readonly runReader: RunReader,
  ) {}

  /** Does what is due, unless the run has moved on since `head`. Gives whether it failed the run. */
  async settle({ key, header: { state }, time }: LogRecord, now: number): Promise<boolean> {
    const pause = pauseOf(state);
    if (!pause || waitingUntil(state, time)! > now) return false;
    const expiries = overdueQuestions(state, now).map(([request_id]) => ({
      type: 'input.expired',
      data: { request_id },
    }));
    const events =
      expiries.length > 0 ? expiries : [{ type: 'run.failed', data: { error: await this.lastError(key, pause) } }];
    const { ending } = await this.log.append(key, {
      events: events.map((event) => draftFromJson(idOf(key), event)),
      guard: (run) => run?.state.status === 'running' && run.state.sequence === state.sequence,
    });
    return ending !== undefined;
  }

  private async lastError(key: RunKey, { reason, sequence }: Stop): Promise<unknown> {
    if (reason !== 'failed') return NOT_RESUMED;
    try {
      const { events } = await this.runReader.history.page(key, sequence - 1, undefined, 1);
      const data = events[0]?.envelope.data;
      return (isObject(data) && data.error) || NOT_RESUMED;
    } catch (error) {
      if (hasCode(error, 'history_gone')) return NOT_RESUMED;
      throw error;
    }
  }
}
