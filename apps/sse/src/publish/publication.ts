import { draftFromJson, endingOf, hasCode, RunfeedError, type Draft, type RunOptions } from '#libs/events';
import { atLine, type BodyRecord, type Decoder } from '#libs/formats';
import type { Idempotency, RunLog } from '#libs/log';

export interface PublishOutcome {
  first_sequence: number | null;
  last_sequence: number | null;
  ignored: number;
}

/** The events of one request on their way to the log, in one append or in many. */
export class Publication {
  readonly outcome: PublishOutcome = { first_sequence: null, last_sequence: null, ignored: 0 };
  /** Events of this request that are safely in the log. */
  accepted = 0;
  private drafts: Draft[] = [];
  private ended = false;

  constructor(
    private readonly log: RunLog,
    private readonly runId: string,
    private readonly retry: Omit<Idempotency, 'fingerprint'> | undefined,
    private readonly defaults: RunOptions | undefined,
    private readonly decoder: Decoder,
  ) {}

  get isEmpty(): boolean {
    return this.drafts.length + this.accepted + this.outcome.ignored === 0;
  }

  add({ value, line, index, name }: BodyRecord): void {
    try {
      this.take(this.decoder.push(value, name));
    } catch (error) {
      throw error instanceof RunfeedError ? atLine(error, line, index) : error;
    }
  }

  /** Adds what the decoder held back to see what follows. */
  end(): void {
    this.take(this.decoder.end());
  }

  /** Stores what was added since the last time, all or nothing. */
  async store(fingerprint: string | undefined): Promise<void> {
    const events = this.drafts;
    this.drafts = [];
    if (this.ended) this.outcome.ignored += events.length;
    if (this.ended || events.length === 0) return;
    const idempotency = this.retry && { key: this.retry.key, offset: this.retry.offset + this.accepted, fingerprint };
    const { runDefaults, repeatsEnding } = this.decoder;
    const defaults = runDefaults ? { ...runDefaults, ...this.defaults } : this.defaults;
    const result = await this.log.append(this.runId, { events, idempotency, defaults }).catch((error: unknown) => {
      if (!(repeatsEnding && hasCode(error, 'run_ended') && events.every(({ type }) => endingOf(type)))) throw error;
      return { first: null, last: null, ignored: events.length, ending: error.details.run_status };
    });
    const { first, last, ignored, ending } = result;
    this.accepted += events.length - ignored;
    this.ended = ending !== undefined;
    this.outcome.first_sequence ??= first;
    this.outcome.last_sequence = last ?? this.outcome.last_sequence;
    this.outcome.ignored += ignored;
  }

  private take(events: unknown[]): void {
    for (const event of events) this.drafts.push(draftFromJson(this.runId, event));
  }
}
