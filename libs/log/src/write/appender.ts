// This module is the first step of a write. It takes requests from `RunLog.append`, bounds how much may wait, and
// queues each with its run's writer (run-writer.ts).
import { randomUUID } from 'node:crypto';
import { Shares, tenantOf, RunfeedError, sizeOf, type RunKey } from '#libs/events';
import type { AppendRequest, AppendResult } from './append-request.js';
import type { LogReader } from '../read/log-reader.js';
import { RunWriter } from './run-writer.js';
import type { Fullness } from '../storage/fullness.js';
import type { Streams } from '../storage/streams.js';
import { keyOfSubject } from '../storage/subjects.js';

/** How long an append keeps trying before it reports the log as unavailable. */
const APPEND_TIMEOUT = 8_000;
const MAX_QUEUED = 128 * 1024 * 1024;
const REQUEST_OVERHEAD = 512;
const FORGET_WRITER_AFTER = 20_000;

/** All of one process's writes. */
export class Appender {
  private readonly writers = new Map<RunKey, RunWriter>();
  private readonly processId = randomUUID();
  private readonly sweeper = setInterval(() => this.forgetIdleWriters(), FORGET_WRITER_AFTER / 2).unref();
  private readonly queued = new Shares();

  constructor(
    private readonly streams: Streams,
    private readonly reader: LogReader,
    private readonly fullness: Fullness,
  ) {
    // A writer that keeps losing the compare-and-set asks the others to back off: longer, the more often it has lost.
    streams.broker.subscribe(streams.names.all('turn'), (message) => {
      const [asker, conflicts] = message.string().split(' ');
      if (asker === this.processId) return;
      const key = keyOfSubject(message.subject);
      if (key) this.writers.get(key)?.backOff(Math.min(2 ** Number(conflicts), 200));
    });
  }

  append(key: RunKey, request: AppendRequest): Promise<AppendResult> {
    const tenant = tenantOf(key);
    let size = REQUEST_OVERHEAD;
    for (const event of request.events) size += sizeOf(event);
    // A keep-alive is let through, or a backlog would look like the death of the agents that wait for it.
    if (request.events.length > 0 && !this.queued.admits(tenant, size, MAX_QUEUED)) {
      return Promise.reject(
        new RunfeedError('unavailable', 'Too many events are waiting for the log; try again shortly.'),
      );
    }
    this.queued.add(tenant, size);
    return new Promise((resolve, reject) => {
      const settle = (outcome: AppendResult | Error): void => {
        this.queued.add(tenant, -size);
        if ('ignored' in outcome) resolve(outcome);
        else reject(outcome);
      };
      this.writerOf(key).enqueue({ request, size, deadline: performance.now() + APPEND_TIMEOUT, settle });
    });
  }

  close(): void {
    clearInterval(this.sweeper);
  }

  private writerOf(key: RunKey): RunWriter {
    let writer = this.writers.get(key);
    if (!writer) {
      writer = new RunWriter(this.streams, this.reader, this.fullness, key, this.processId);
      this.writers.set(key, writer);
    }
    return writer;
  }

  private forgetIdleWriters(): void {
    const cutoff = performance.now() - FORGET_WRITER_AFTER;
    for (const [key, writer] of this.writers) if (writer.idle && writer.lastUsed < cutoff) this.writers.delete(key);
  }
}
