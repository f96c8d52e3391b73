// This module serves what an agent needs beside its writes: keep-alives, and notices of a run's ending, answers or messages.
import { checkAttempt, idOf, isFenced, pauseOf, type RunKey, type RunState } from '#libs/events';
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
  watch: readonly RunKey[];
  unwatch: readonly RunKey[];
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
  async check(key: RunKey, alive: boolean, attempt?: number): Promise<RunState | undefined> {
    const state = await (alive ? this.keepAlive(key, attempt) : this.stateOf(key)).catch((error: unknown) =>
      Promise.reject(unavailable(error)),
    );
    checkAttempt(idOf(key), state, attempt);
    return state;
  }

  /** Calls back when the run or an attempt ends, gets a message or one of its questions changes, at most once each. Gives the way to stop. */
  onNotice(key: RunKey, listener: () => void): () => void {
    return this.subscribe(this.broker.names.subject('control', key), listener);
  }

  /** Passes a change to whichever instance holds the channel. It may be lost. */
  changeWatches(channelId: string, { owner, watch, unwatch }: WatchChange): void {
    const send = (field: 'watch' | 'unwatch', keys: readonly RunKey[]): void => {
      for (let at = 0; at < keys.length; at += RUNS_PER_MESSAGE) {
        const change = { owner, watch: [], unwatch: [], [field]: keys.slice(at, at + RUNS_PER_MESSAGE) };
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

  private async stateOf(key: RunKey): Promise<RunState | undefined> {
    return (await this.reader.tail(key)).head?.header.state;
  }

  private async keepAlive(key: RunKey, attempt: number | undefined): Promise<RunState | undefined> {
    const guard: AppendRequest['guard'] = (run) =>
      run?.state.status === 'running' && !pauseOf(run.state) && !isFenced(run.state, attempt);
    return (await this.appender.append(key, { events: [], guard })).state;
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
    const areKeys = [change.watch, change.unwatch].every((keys) => keys.every((key) => typeof key === 'string'));
    return areKeys ? change : undefined;
  } catch {
    return undefined;
  }
}

/** The runs that one listener hears of. Each watch is confirmed by a first notice, which also covers the time before it. */
export class WatchedRuns {
  private readonly stops = new Map<RunKey, () => void>();

  constructor(
    private readonly control: Control,
    private readonly onNotice: (key: RunKey) => void,
    private readonly limit = Infinity,
  ) {}

  change(watch: readonly RunKey[], unwatch: readonly RunKey[]): void {
    for (const key of unwatch) {
      this.stops.get(key)?.();
      this.stops.delete(key);
    }
    for (const key of watch) {
      const notify = (): void => this.onNotice(key);
      if (!this.stops.has(key) && this.stops.size < this.limit) this.stops.set(key, this.control.onNotice(key, notify));
      if (this.stops.has(key)) notify();
    }
  }

  close(): void {
    this.change([], [...this.stops.keys()]);
  }
}
