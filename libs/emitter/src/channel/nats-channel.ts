// This module gives a feed's `Channel` its notices and checks straight from the log. It is loaded only for a NATS URL.
import { messageOf, newsIn, RunfeedError } from '#libs/events';
import { WatchedRuns, type RunLog } from '#libs/log';
import {
  aborted,
  updateOf,
  type ChannelTransport,
  type NoticeListener,
  type RunCheck,
  type RunUpdate,
} from './channel-transport.js';
import type { ThreadTarget } from './keep-alive-thread.js';

export class NatsChannel implements ChannelTransport {
  constructor(
    private readonly log: RunLog,
    readonly threadTarget: ThreadTarget,
  ) {}

  check(runs: readonly RunCheck[]): Promise<(RunUpdate | RunfeedError)[]> {
    const asOutcome = (error: unknown): RunfeedError =>
      error instanceof RunfeedError ? error : new RunfeedError('unavailable', messageOf(error));
    return Promise.all(runs.map((run) => this.checkOne(run).catch(asOutcome)));
  }

  async listen(listener: NoticeListener, signal: AbortSignal): Promise<void> {
    const runs = new WatchedRuns(this.log.control, (runId) => listener.onNotice(runId));
    listener.onOpen((watch, unwatch) => runs.change(watch, unwatch));
    await aborted(signal);
    runs.close();
  }

  private async checkOne({ runId, alive, questions }: RunCheck): Promise<RunUpdate> {
    const state = await this.log.control.check(runId, alive);
    const pages = await Promise.all(newsIn(state, questions).map((sequence) => this.log.read(runId, sequence - 1)));
    if (state?.status === 'running' && pages.some(({ events }) => events.length === 0)) {
      throw new RunfeedError('history_gone', 'An answer left the log while this process could not reach it.');
    }
    return updateOf(
      state,
      pages.flatMap(({ events }) => events.slice(0, 1)),
    );
  }
}
