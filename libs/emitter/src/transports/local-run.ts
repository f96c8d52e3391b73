// This module is one run of a feed without a server. It follows the log's rules, and keeps what an agent may need again.
import {
  admit,
  advance,
  checkAttempt,
  checkLabelsKept,
  draftsOf,
  mergeOptions,
  newRunState,
  readResumption,
  readSurvey,
  runEnded,
  StoredEvent,
  takeOver,
  type Draft,
  type ReadEvents,
  type Resumption,
  type RunOptions,
} from '#libs/events';
import type { OutgoingBatch, TakeoverRequest } from './transport.js';

const KEPT = /^(run\.|input\.|checkpoint$|message\.received$|inbox\.read$)/;

export class LocalRun {
  readonly state = newRunState();
  private kept: StoredEvent[] = [];
  /** Of any type, so that a read always reaches the run's last sequence. */
  private last: StoredEvent | undefined;
  /** The key of the handle that stored `run.started`, which stands for attempt 1. */
  private firstKey: string | undefined;

  constructor(
    private readonly runId: string,
    /** `isNews` is false for an event that no waiting agent has to hear of. */
    private readonly onStored: (sequence: number, event: Draft, isNews: boolean) => void,
  ) {}

  /** In characters. */
  get size(): number {
    return this.kept.reduce((sum, { text }) => sum + text.length, 0);
  }

  readonly read: ReadEvents = async (after) => {
    const { kept, last } = this;
    return (last && last !== kept.at(-1) ? [...kept, last] : kept).filter(({ sequence }) => sequence > after);
  };

  append({ items, options, key, attempt: named }: OutgoingBatch): void {
    const attempt = named ?? (key === this.firstKey ? 1 : undefined);
    checkAttempt(this.runId, this.state, attempt);
    this.prepare(options);
    for (const draft of draftsOf(this.runId, items)) {
      if (draft.type === 'run.started' && !this.state.attempt) this.firstKey ??= key;
      const event = admit(this.state, draft, attempt);
      if (event) this.store(event);
    }
  }

  async resume({ started, options }: TakeoverRequest): Promise<Resumption> {
    // There are no events while the survey is behind a write that came meanwhile.
    for (;;) {
      const survey = await readSurvey({ ...this.state }, this.read);
      this.prepare(options);
      const events = takeOver(this.runId, this.state, { survey }, Date.now());
      for (const event of events) this.store(event.type === 'run.started' ? started : event);
      if (events.length > 0) return readResumption({ ...this.state }, this.read);
    }
  }

  private prepare(options: RunOptions | undefined): void {
    if (this.state.status !== 'running') throw runEnded(this.runId, this.state);
    if (!options) return;
    checkLabelsKept(this.runId, this.state, options);
    this.state.options = mergeOptions(this.state.options, options);
  }

  private store(event: Draft): void {
    advance(this.state, event);
    this.last = new StoredEvent(this.state.sequence, event.text);
    const isKept = KEPT.test(event.type) || this.state.status !== 'running';
    if (event.type === 'checkpoint') this.kept = this.kept.filter(({ type }) => type !== 'checkpoint');
    if (isKept) this.kept.push(this.last);
    this.onStored(this.state.sequence, event, isKept);
  }
}
