// This module serves what an agent needs beside its writes: keep-alives, and notices of a run's ending, answers or messages.
import { checkAttempt, isFenced, pauseOf, type RunState } from '#libs/events';
import { unavailable, type Broker } from '../nats/broker.js';
import type { AppendRequest } from '../write/append-request.js';
import type { Appender } from '../write/appender.js';
import type { LogReader } from './log-reader.js';

/** Keeps a message far below any `max_payload` that the log accepts. */
const RUNS_PER_MESSAGE = 50;

/** A change to the runs whose notices a channel carries. */
export interface WatchChange {
  /** The id of the credential that asked for it. */
  owner: string;
  watch: readonly string[];
  unwatch: readonly string[];
}

export class Control {
  constructor(
    private readonly broker: Broker,
    private readonly appender: Appender,
    private readonly reader: LogReader,
  ) {}

  /**
   * The run's state, never stale. `alive` records a sign of life too, unless the run waits without a process. It never
   * creates the run. Throws `attempt_ended` if `attempt` is fenced.
   */
  async check(runId: string, alive: boolean, attempt?: number): Promise<RunState | undefined> {
    const state = await (alive ? this.keepAlive(runId, attempt) : this.stateOf(runId)).catch((error: unknown) =>
      Promise.reject(unavailable(error)),
    );
    checkAttempt(runId, state, attempt);
    return state;
  }

  /** Calls back when the run or an attempt ends, gets a message or one of its questions changes, at most once each. Gives the way to stop. */
  onNotice(runId: string, listener: () => void): () => void {
    return this.subscribe(this.broker.names.subject('control', runId), listener);
  }

  /** Passes a change to whichever instance holds the channel. It may be lost. */
  changeWatches(channelId: string, { owner, watch, unwatch }: WatchChange): void {
    const send = (field: 'watch' | 'unwatch', runIds: readonly string[]): void => {
      for (let at = 0; at < runIds.length; at += RUNS_PER_MESSAGE) {
        const change = { owner, watch: [], unwatch: [], [field]: runIds.slice(at, at + RUNS_PER_MESSAGE) };
        this.broker.notify(this.broker.names.channel(channelId), JSON.stringify(change));
      }
    };
    send('unwatch', unwatch);
    send('watch', watch);
  }

  /** Hears the changes that any instance passes on. Gives the way to stop. */
  onWatchChange(channelId: string, listener: (change: WatchChange) => void): () => void {
    return this.subscribe(this.broker.names.channel(channelId), (text) => {
      const change = parseChange(text);
      if (change) listener(change);
    });
  }

  private async stateOf(runId: string): Promise<RunState | undefined> {
    return (await this.reader.tail(runId)).head?.header.state;
  }

  private async keepAlive(runId: string, attempt: number | undefined): Promise<RunState | undefined> {
    const guard: AppendRequest['guard'] = (run) =>
      run?.state.status === 'running' && !pauseOf(run.state) && !isFenced(run.state, attempt);
    return (await this.appender.append(runId, { events: [], guard })).state;
  }

  private subscribe(subject: string, listener: (text: string) => void): () => void {
    const subscription = this.broker.subscribe(subject, (message) => listener(message.string()));
    return () => {
      if (!this.broker.closed) subscription.unsubscribe();
    };
  }
}

/** Emitters may publish on these subjects too, so a message is not trusted to be well formed. */
function parseChange(text: string): WatchChange | undefined {
  try {
    const change = JSON.parse(text) as WatchChange;
    const areIds = [change.watch, change.unwatch].every((ids) => ids.every((id) => typeof id === 'string'));
    return areIds ? change : undefined;
  } catch {
    return undefined;
  }
}

/** The runs that one listener hears of. Each watch is confirmed by a first notice, which also covers the time before it. */
export class WatchedRuns {
  private readonly stops = new Map<string, () => void>();

  constructor(
    private readonly control: Control,
    private readonly onNotice: (runId: string) => void,
    private readonly limit = Infinity,
  ) {}

  change(watch: readonly string[], unwatch: readonly string[]): void {
    for (const runId of unwatch) {
      this.stops.get(runId)?.();
      this.stops.delete(runId);
    }
    for (const runId of watch) {
      const notify = (): void => this.onNotice(runId);
      if (!this.stops.has(runId) && this.stops.size < this.limit)
        this.stops.set(runId, this.control.onNotice(runId, notify));
      if (this.stops.has(runId)) notify();
    }
  }

  close(): void {
    this.change([], [...this.stops.keys()]);
  }
}
