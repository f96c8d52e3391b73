/** Decodes the records that upload.ts reads, and appends them as events to the log (libs/log). */
import { draftFromJson, endingOf, hasCode, RunfeedError } from '#libs/events';
import type { Draft, ErrorInfo, RunOptions, RunStatus } from '#libs/events';
import { atLine, Decoder, type BodyRecord } from '#libs/formats';
import { shortHash, type Idempotency, type RunLog } from '#libs/log';
import { measureText } from './plain-text.js';
import type { PublishOutcome } from './publish.dto.js';

export interface PublicationOptions {
  retry: Pick<Idempotency, 'key' | 'offset'> | undefined;
  defaults: RunOptions | undefined;
  /** Whether the run ends with the body. */
  endsRun: boolean;
}

/** The ids that a model's stream lacks follow from the idempotency key, so that a retry makes the same ones. */
export function decoderFor(format: string | undefined, { retry, endsRun }: PublicationOptions): Decoder {
  const seed = retry && ((): string => shortHash(`${retry.key} ${retry.offset}`).slice(0, 12));
  return new Decoder(format, { seed, endsRun });
}

/** The events of one request on their way to the log, in one append or in many. */
export class Publication {
  /** Events of this request that are safely in the log. */
  accepted = 0;
  private readonly stored: PublishOutcome = { first_sequence: null, last_sequence: null, ignored: 0 };
  /** How far the request has come under its idempotency key. */
  private position = 0;
  private drafts: Draft[] = [];
  private ending: RunStatus | undefined;

  constructor(
    private readonly log: RunLog,
    private readonly runId: string,
    readonly decoder: Decoder,
    readonly options: PublicationOptions,
  ) {}

  get isEmpty(): boolean {
    return this.drafts.length + this.accepted + this.stored.ignored === 0;
  }

  get outcome(): PublishOutcome {
    const { warnings, failure } = this.decoder;
    const outcome = { ...this.stored };
    if (this.options.endsRun) outcome.run_status = this.ending ?? 'running';
    if (outcome.run_status === 'failed') outcome.run_error = failure;
    if (warnings.length > 0) outcome.warnings = warnings;
    return outcome;
  }

  add({ value, line, index, name }: BodyRecord): void {
    try {
      this.take(this.decoder.push(value, name));
    } catch (error) {
      throw error instanceof RunfeedError ? atLine(error, line, index) : error;
    }
  }

  /** Adds what the decoder held back to see what follows, when the body stops early and may be sent again. */
  flush(): void {
    this.take(this.decoder.flush());
  }

  /** Adds the body's last events. `fault` is why it was not read to its end. */
  end(fault?: ErrorInfo): void {
    this.take(this.decoder.end(fault));
  }

  /** Stores what was added since the last time, all or nothing. */
  async store(fingerprint: string | undefined): Promise<void> {
    const events = this.drafts;
    this.drafts = [];
    if (this.ending) this.stored.ignored += events.length;
    if (this.ending || events.length === 0) return;
    const { retry } = this.options;
    const { runDefaults, repeatsEnding, takesText } = this.decoder;
    const measure = retry && takesText ? measureText(this.runId, events) : undefined;
    const idempotency = retry && { key: retry.key, offset: retry.offset + this.position, fingerprint, measure };
    const defaults = runDefaults ? { ...runDefaults, ...this.options.defaults } : this.options.defaults;
    const result = await this.log.append(this.runId, { events, idempotency, defaults }).catch((error: unknown) => {
      const isRepeatedEnding = repeatsEnding && hasCode(error, 'run_ended') && areEndings(events);
      if (!isRepeatedEnding) throw error;
      const ending = error.details.run_status as RunStatus;
      return { first: null, last: null, ignored: events.length, ending, state: undefined };
    });
    const { first, last, ignored, ending, state } = result;
    this.accepted += events.length - ignored;
    this.position += (measure?.size ?? events.length) - ignored;
    // A retry skips an ending that is already stored, so the log does not report it.
    const sentEnding = endingOf(events.at(-1)!.type) !== undefined;
    const storedEnding = state?.status === 'running' ? undefined : state?.status;
    this.ending = ending ?? (sentEnding ? storedEnding : undefined);
    this.stored.first_sequence ??= first;
    this.stored.last_sequence = last ?? this.stored.last_sequence;
    this.stored.ignored += ignored;
  }

  private take(events: unknown[]): void {
    for (const event of events) this.drafts.push(draftFromJson(this.runId, event));
  }
}

/** Whether the events are only endings, with the answers that their records imply. */
function areEndings(events: Draft[]): boolean {
  const isEnding = ({ type }: Draft): boolean => endingOf(type) !== undefined;
  const endingSourceTypes = new Set(events.filter(isEnding).map(({ sourceType }) => sourceType));
  return events.every((event) => isEnding(event) || endingSourceTypes.has(event.sourceType ?? ''));
}
