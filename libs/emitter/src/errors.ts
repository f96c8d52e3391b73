// This module defines the errors that an agent can tell apart by their class.
import { isObject, RunfeedError, type Envelope, type RunStatus } from '#libs/events';

/** The event was not taken. `await run.ready()` waits for room. */
export class BufferFullError extends RunfeedError {
  override readonly name: string = 'BufferFullError';

  constructor(readonly limit: number) {
    super(
      'buffer_full',
      `The buffer of ${limit} bytes is full of unacknowledged events; await run.ready() or raise maxBufferBytes.`,
      { limit },
    );
  }
}

/** After `flush()` the events are still being sent. After `close()` they are given up, and some may be stored. */
export class FlushTimeoutError extends RunfeedError {
  override readonly name: string = 'FlushTimeoutError';

  constructor(
    readonly unacknowledged: number,
    timeout: number,
    cause: Error | undefined,
  ) {
    const count = unacknowledged === 1 ? '1 event is' : `${unacknowledged} events are`;
    const message = `${count} unacknowledged after ${timeout} ms.${cause ? ` ${cause.message}` : ''}`;
    super('flush_timeout', message, { unacknowledged }, { cause });
  }
}

export function feedClosed(): RunfeedError {
  return new RunfeedError('feed_closed', 'The feed was closed.');
}

/** Somebody else ended the run: it was cancelled, or failed for a time limit. This is `run.signal.reason`. */
export class RunEndedError extends RunfeedError {
  override readonly name: string = 'RunEndedError';
  /** The cancel's reason, or the failure's code. */
  readonly reason: string | undefined;

  constructor(
    runId: string,
    readonly runStatus: RunStatus,
    ending: Pick<Envelope, 'data'> | undefined,
  ) {
    const data = isObject(ending?.data) ? ending.data : {};
    const given = isObject(data.error) ? data.error.code : data.reason;
    const reason = typeof given === 'string' ? given : undefined;
    super(
      'run_ended',
      `Run ${JSON.stringify(runId)} has already ended as ${runStatus}${reason ? `: ${reason}` : '.'}`,
      {
        run_status: runStatus,
      },
    );
    this.reason = reason;
  }
}

export class QuestionTimeoutError extends RunfeedError {
  override readonly name: string = 'QuestionTimeoutError';

  constructor(readonly requestId: string) {
    super('question_timeout', `Question "${requestId}" was not answered in time.`, { request_id: requestId });
  }
}
