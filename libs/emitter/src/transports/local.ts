// This module gives the batches of a `Batcher` to local handlers, in a feed without a server.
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
import { draftsOf } from '../delivery/deltas.js';
import type { HandlerSet } from '../handlers.js';
import {
  updateOf,
  asRunfeedError,
  type Acknowledgement,
  type Outcome,
  type OutcomeListener,
  type PollRequest,
  type RunUpdate,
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
  readonly inProcess = true;
  private readonly runs = new Map<string, LocalRun>();
  /** The polls that are waiting, each with its run's id. */
  private readonly waiting = new Map<() => void, string>();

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

  async poll(runId: string, { questions, wait, signal }: PollRequest): Promise<RunUpdate> {
    const sequences = (): number[] => newsIn(this.runs.get(runId)?.state, questions);
    if (wait > 0 && sequences().length === 0) await this.nextChange(runId, signal);
    const run = this.runs.get(runId);
    return updateOf(
      run?.state,
      sequences().map((sequence) => run!.events.get(sequence)!),
    );
  }

  async close(): Promise<void> {
    this.runs.clear();
    await this.handlers.drained();
  }

  private append({ runId, items, options }: OutgoingBatch): Acknowledgement {
    const run = this.runs.get(runId) ?? { state: newRunState(), events: new Map<number, StoredEvent>() };
    const { state } = run;
    if (state.status !== 'running') throw runEnded(runId, state);
    this.runs.set(runId, run);
    if (options) state.options = mergeOptions(state.options, options);
    for (const event of draftsOf(runId, items)) {
      if (isLateExpiry(state, event)) continue;
      advance(state, event);
      this.handlers.notify(state.sequence, event);
      if (event.requestId === undefined && state.status === 'running') continue;
      run.events.set(state.sequence, new StoredEvent(state.sequence, event.text));
      for (const [wake, id] of this.waiting) if (id === runId) wake();
    }
    return { last: state.sequence, ignored: 0 };
  }

  private async nextChange(runId: string, signal: AbortSignal | undefined): Promise<void> {
    signal?.throwIfAborted();
    await new Promise<void>((resolve) => {
      const wake = (): void => {
        this.waiting.delete(wake);
        signal?.removeEventListener('abort', wake);
        resolve();
      };
      this.waiting.set(wake, runId);
      signal?.addEventListener('abort', wake);
    });
    signal?.throwIfAborted();
  }
}
