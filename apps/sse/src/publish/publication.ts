import { draftFromJson, RunfeedError, type Draft, type RunOptions } from '#libs/events';
import type { Idempotency, RunLog } from '#libs/log';
import { atLine, type BodyRecord } from './json-records.js';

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
  ) {}

  get isEmpty(): boolean {
    return this.drafts.length + this.accepted + this.outcome.ignored === 0;
  }

  add({ value, line, index }: BodyRecord): void {
    try {
      this.drafts.push(draftFromJson(this.runId, value));
    } catch (error) {
      throw error instanceof RunfeedError ? atLine(error, line, index) : error;
    }
  }

  /** Stores what was added since the last time, all or nothing. */
  async store(fingerprint: string | undefined): Promise<void> {
    const events = this.drafts;
    this.drafts = [];
    if (this.ended) this.outcome.ignored += events.length;
    if (this.ended || events.length === 0) return;
    const idempotency = this.retry && { key: this.retry.key, offset: this.retry.offset + this.accepted, fingerprint };
    const { first, last, ignored, ending } = await this.log.append(this.runId, {
      events,
      idempotency,
      defaults: this.defaults,
    });
    this.accepted += events.length - ignored;
    this.ended = ending !== undefined;
    this.outcome.first_sequence ??= first;
    this.outcome.last_sequence = last ?? this.outcome.last_sequence;
    this.outcome.ignored += ignored;
  }
}
