// This module defines the errors that an agent can tell apart by their class.
import { isObject, numberOf, RunfeedError, type Envelope, type RunStatus } from '#libs/events';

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

/** This attempt may write no more, though the run goes on. This is `run.signal.reason`. */
export class AttemptEndedError extends RunfeedError {
  override readonly name: string = 'AttemptEndedError';
  /** Whether a later attempt has taken the run over. If not, this one was given up, as for its idle timeout. */
  readonly replaced: boolean;

  constructor(runId: string, attempt: number, refusal: RunfeedError) {
    const current = numberOf(refusal.details.run_attempt) ?? attempt;
    const fate = current > attempt ? `was replaced by attempt ${current}` : 'has ended';
    super('attempt_ended', `Attempt ${attempt} of run ${JSON.stringify(runId)} ${fate}.`, { run_attempt: current });
    this.replaced = current > attempt;
  }
}

/** The run waits for an answer with no process. A later `feed.run({ id, resume: true })` goes on with it. */
export class RunSuspendedError extends RunfeedError {
  override readonly name: string = 'RunSuspendedError';

  constructor(
    readonly runId: string,
    readonly requestId: string,
  ) {
    const message = `Run ${JSON.stringify(runId)} is suspended until question ${JSON.stringify(requestId)} is answered.`;
    super('run_suspended', message, { run_id: runId, request_id: requestId });
  }
}

export class QuestionTimeoutError extends RunfeedError {
  override readonly name: string = 'QuestionTimeoutError';

  constructor(readonly requestId: string) {
    super('question_timeout', `Question "${requestId}" was not answered in time.`, { request_id: requestId });
  }
}
