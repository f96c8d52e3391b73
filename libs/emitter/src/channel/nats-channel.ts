// This module gives a feed's `Channel` its notices and checks straight from the log. It is loaded only for a NATS URL.
import { messageOf, readNews, RunfeedError } from '#libs/events';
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

  private async checkOne({ runId, alive, ...askings }: RunCheck): Promise<RunUpdate> {
    const state = await this.log.control.check(runId, alive);
    const events = await readNews(state, askings, async (after) => (await this.log.read(runId, after)).events);
    return updateOf(state, events);
  }
}
