import { EventEmitter, once } from 'node:events';
import {
  advance,
  isLateExpiry,
  mergeOptions,
  newRunState,
  newsIn,
  runEnded,
  StoredEvent,
  type RunState,
} from '#libs/events';
import type { HandlerSet } from './handlers.js';
import {
  newsOf,
  type Acknowledgement,
  type Attendance,
  type News,
  type OutgoingBatch,
  type Transport,
} from './transport.js';

interface LocalRun {
  state: RunState;
  /** Only those that an agent may have to hear of. */
  events: Map<number, StoredEvent>;
}

/** Stands in for the server in a feed that has only handlers, so that endings and questions behave the same. */
export class LocalTransport implements Transport {
  private readonly runs = new Map<string, LocalRun>();
  private readonly changes = new EventEmitter().setMaxListeners(0);

  /** They see what a server would store, under its sequences. */
  constructor(private readonly handlers: HandlerSet) {}

  async send({ runId, events, options }: OutgoingBatch): Promise<Acknowledgement> {
    const run = this.runs.get(runId) ?? { state: newRunState(), events: new Map<number, StoredEvent>() };
    const { state } = run;
    if (state.status !== 'running') throw runEnded(runId, state);
    this.runs.set(runId, run);
    if (options) state.options = mergeOptions(state.options, options);
    for (const event of events) {
      if (isLateExpiry(state, event)) continue;
      advance(state, event);
      this.handlers.notify(state.sequence, event);
      if (event.requestId === undefined && state.status === 'running') continue;
      run.events.set(state.sequence, new StoredEvent(state.sequence, event.text));
      this.changes.emit(`run ${runId}`);
    }
    return { last: state.sequence, ignored: 0 };
  }

  /** A feed without a server sends nothing anywhere. */
  async addWebhook(): Promise<undefined> {}

  async attend(runId: string, { questions, wait, signal }: Attendance): Promise<News> {
    const news = (): number[] => newsIn(this.runs.get(runId)?.state, questions);
    if (wait > 0 && news().length === 0) await once(this.changes, `run ${runId}`, { signal });
    const run = this.runs.get(runId);
    return newsOf(
      run?.state,
      news().map((sequence) => run!.events.get(sequence)!),
    );
  }

  async close(): Promise<void> {
    this.runs.clear();
    await this.handlers.drained();
  }
}
