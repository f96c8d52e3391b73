/** Writes a stream's frames to its `SseConnection`, and ends the stream. */
import type { IncomingMessage, ServerResponse } from 'node:http';
import { Injectable, type OnModuleDestroy } from '@nestjs/common';
import { defer, type Observable } from 'rxjs';
import { LIMITS, RunfeedError } from '#libs/events';
import { Settings } from '#libs/runtime';
import type { Credential } from '../credentials/credential.js';
import { onExpiry } from '../credentials/expiry.js';
import { ProblemFilter } from '../http/problem.filter.js';
import { Query } from '../http/query.js';
import { problemOf } from '../http/respond.js';
import { RequestLimits } from '../limits/request-limits.js';
import { LONGEST_POLL, Poll } from './poll.js';
import { problemFrame, SseConnection } from './sse-connection.js';

const INTERRUPTED = 'The stream was closed before the run ended. Read it again to get the rest.';

/** Owns the life of every open stream: how it starts, the ways it ends, and letting go of all it holds. */
@Injectable()
export class Streamer implements OnModuleDestroy {
  private readonly interruptions = new Set<() => void>();
  private closing = false;

  constructor(
    private readonly settings: Settings,
    private readonly problems: ProblemFilter,
    private readonly limits: RequestLimits,
  ) {}

  get openStreams(): number {
    return this.interruptions.size;
  }

  /**
   * Writes the frames that `source` emits; its first emission, even an empty one, sends the headers.
   * Before that, completing answers 204 and failing answers with a real error status.
   */
  serve(
    request: IncomingMessage,
    response: ServerResponse,
    credential: Credential,
    source: (connection: SseConnection) => Observable<Buffer | string>,
  ): void {
    const query = new Query(request);
    const asked = query.integer('heartbeat_interval', 1, LIMITS.heartbeatInterval);
    const pollSeconds = query.integer('poll', 0, LONGEST_POLL);
    // The reader left while its credential was being checked, and "close" has already fired.
    if (request.socket.destroyed) return;
    this.limits.open(credential);
    response.on('close', () => this.limits.close(credential));
    // Node counts any progress of a write as activity, so a slow reader stays. This outlasts the stream's end.
    response.setTimeout(this.settings.stallTimeout * 1000, () => {
      if (response.writableLength > 0) response.destroy();
    });
    const connection = new SseConnection(response, { asked, usual: this.settings.heartbeatInterval });
    if (pollSeconds !== undefined) {
      // It lets a page see that it has HTTP/2, and so need not poll.
      response.setHeader('timing-allow-origin', '*');
      connection.poll = new Poll(pollSeconds, (lastFrame) => {
        connection.write(lastFrame);
        subscription.unsubscribe();
      });
    }
    const frames = defer(() => source(connection));
    // EventSource gives up for good on any status but 200, and retries a stream that merely ends.
    const interrupt = (): void => {
      const problem = new RunfeedError('unavailable', INTERRUPTED);
      connection.write(connection.dialect.interruption?.(problem, 'stream_interrupted') ?? '');
      subscription.unsubscribe();
    };
    const subscription = frames.subscribe({
      next: (chunk) => {
        connection.write(chunk);
        connection.poll?.sent(chunk);
      },
      complete: () => void (connection.isOpen || response.writeHead(204)),
      error: (error: unknown) => {
        if (!connection.isOpen) return this.problems.answer(error, request, response);
        const problem = this.problems.explain(error, request);
        connection.write(connection.dialect.interruption?.(problem) ?? problemFrame(problemOf(problem)));
      },
    });
    const stopTimer = onExpiry(credential, interrupt);
    this.interruptions.add(interrupt);
    response.on('close', () => subscription.unsubscribe());
    subscription.add(() => {
      this.interruptions.delete(interrupt);
      stopTimer();
      connection.poll?.stop();
      connection.end();
    });
    if (this.closing && !subscription.closed) interrupt();
  }

  onModuleDestroy(): void {
    this.closing = true;
    for (const interrupt of this.interruptions) interrupt();
  }
}
