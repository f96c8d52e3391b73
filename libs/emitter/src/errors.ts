import { RunfeedError } from '#libs/events';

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
