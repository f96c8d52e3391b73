// This module gives the batches of a `Batcher` to local handlers, in a feed without a server.
import {
  advance,
  draftsOf,
  isLateExpiry,
  mergeOptions,
  newRunState,
  readInbox,
  readNews,
  runEnded,
  StoredEvent,
  type RunState,
} from '#libs/events';
import {
  aborted,
  parsePage,
  updateOf,
  type ChannelTransport,
  type NoticeListener,
  type RunCheck,
  type RunUpdate,
} from '../channel/channel-transport.js';
import type { HandlerSet } from '../handlers.js';
import {
  asRunfeedError,
  type Acknowledgement,
  type Outcome,
  type OutcomeListener,
  type OutgoingBatch,
  type Transport,
} from './transport.js';

/** Characters that ended runs may hold. Each also counts for `RUN_OVERHEAD`. */
const MAX_ENDED = 16 * 1024 * 1024;
const RUN_OVERHEAD = 1024;

interface LocalRun {
  state: RunState;
  /** Only those that an agent may have to hear of. */
  events: StoredEvent[];
}

/** Stands in for the server in a feed that has only handlers, so that endings, questions and messages behave the same. */
export class LocalTransport implements Transport {
  readonly inProcess = true;
  private readonly runs = new Map<string, LocalRun>();
  /** The size of each ended run, oldest first. */
  private readonly ended = new Map<string, number>();
  private endedSize = 0;
  private readonly listeners = new Set<NoticeListener>();
  readonly channel: ChannelTransport = this;

  /** They see what a server would store, under its sequences. */
  constructor(private readonly handlers: HandlerSet) {}

  async send(batches: readonly OutgoingBatch[], onOutcome: OutcomeListener): Promise<void> {
    for (const [index, batch] of batches.entries()) {
      let outcome: Outcome;
      try {
        outcome = this.append(batch);
      } catch (cause) {
        outcome = asRunfeedError(cause);
      }
      onOutcome(index, outcome);
    }
  }

  async check(checks: readonly RunCheck[]): Promise<RunUpdate[]> {
    return Promise.all(checks.map((check) => this.checkOne(check)));
  }

  /** Every run is watched, since a notice costs nothing here. */
  async listen(listener: NoticeListener, signal: AbortSignal): Promise<void> {
    this.listeners.add(listener);
    listener.onOpen((watch) => watch.forEach((runId) => listener.onNotice(runId)));
    await aborted(signal);
    this.listeners.delete(listener);
  }

  async close(): Promise<void> {
    this.runs.clear();
    await this.handlers.drained();
  }

  private async checkOne(check: RunCheck): Promise<RunUpdate> {
    const run = this.runs.get(check.runId);
    if (!run) return updateOf(undefined, []);
    const state = { ...run.state };
    const read = async (after: number): Promise<StoredEvent[]> => run.events.filter(({ sequence }) => sequence > after);
    const news = await readNews({ ...state, sequence: run.events.at(-1)?.sequence ?? 0 }, check, read);
    const inbox = check.inbox === undefined ? undefined : parsePage(await readInbox(state, check.inbox, read));
    return { ...updateOf(state, news), inbox };
  }

  private append({ runId, items, options }: OutgoingBatch): Acknowledgement {
    const run = this.runs.get(runId) ?? { state: newRunState(), events: [] };
    const { state } = run;
    if (state.status !== 'running') throw runEnded(runId, state);
    this.runs.set(runId, run);
    if (options) state.options = mergeOptions(state.options, options);
    for (const event of draftsOf(runId, items)) {
      if (isLateExpiry(state, event)) continue;
      advance(state, event);
      this.handlers.notify(state.sequence, event);
      if (event.requestId === undefined && event.inbox !== 'message' && state.status === 'running') continue;
      run.events.push(new StoredEvent(state.sequence, event.text));
      for (const listener of this.listeners) listener.onNotice(runId);
    }
    if (state.status !== 'running') this.onEnded(runId, run);
    return { last: state.sequence, ignored: 0 };
  }

  /** An ended run is kept for a while, so that its agent hears of the ending and late events are refused. */
  private onEnded(runId: string, { events }: LocalRun): void {
    for (const [oldest, size] of this.ended) {
      if (this.endedSize <= MAX_ENDED) break;
      this.ended.delete(oldest);
      this.runs.delete(oldest);
      this.endedSize -= size;
    }
    const size = events.reduce((sum, { text }) => sum + text.length, RUN_OVERHEAD);
    this.ended.set(runId, size);
    this.endedSize += size;
  }
}
