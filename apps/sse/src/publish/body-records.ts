/** Decodes a body's records, which are events in any format, into batches. */
import type { IncomingMessage } from 'node:http';
import {
  checkAttemptNumber,
  checkRunOptions,
  draftFromJson,
  draftToJson,
  parseJson,
  RunfeedError,
  type Warning,
} from '#libs/events';
import type { Draft, ErrorInfo, JsonObject, RunOptions, RunStatus } from '#libs/events';
import { atLine, Decoder, type BodyRecord } from '#libs/formats';
import { shortHash, type Measure } from '#libs/log';
import { headerOf, Query } from '../http/query.js';
import { addWarnings, type Batch } from './batch.js';
import type { RunOutcome } from './publish.dto.js';

/** What a request's query and headers say of its body. */
export interface BodyOptions {
  key: string | undefined;
  /** Whether the run ends with the body. */
  endsRun: boolean;
  defaults: RunOptions | undefined;
  format: string | undefined;
  attempt: number | undefined;
}

export function bodyOptionsOf(request: IncomingMessage): BodyOptions {
  const query = new Query(request);
  // An agent that will send keep-alives says so with its first events, so that it cannot die in between.
  const seconds = headerOf(request, 'runfeed-idle-timeout');
  const attempt = headerOf(request, 'runfeed-attempt');
  return {
    attempt: checkAttemptNumber(Number(attempt) || attempt, 'Runfeed-Attempt'),
    key: headerOf(request, 'idempotency-key'),
    endsRun: query.boolean('end') ?? false,
    defaults: seconds === undefined ? undefined : checkRunOptions({ idle_timeout: Number(seconds) || seconds }),
    format: query.text('format'),
  };
}

export class BodyRecords {
  readonly decoder: Decoder;
  private drafts: Draft[] = [];
  private readonly hasOwnOffset: boolean;

  /** `offset` is how far the sender has come under its idempotency key. */
  constructor(
    private readonly runId: string,
    readonly options: BodyOptions,
    public offset = 0,
  ) {
    const { key, format, endsRun } = options;
    this.hasOwnOffset = offset > 0;
    // The ids that a model's stream lacks follow from the key, so that a retry makes the same ones.
    const seed = key === undefined ? undefined : (): string => shortHash(`${key} ${offset}`).slice(0, 12);
    this.decoder = new Decoder(format, { seed, endsRun });
  }

  get isEmpty(): boolean {
    return this.drafts.length === 0;
  }

  add({ value, line, index, name }: BodyRecord): void {
    try {
      this.draft(this.decoder.push(value, name));
    } catch (error) {
      throw error instanceof RunfeedError ? atLine(error, line, index) : error;
    }
  }

  /** Adds what the decoder held back to see what follows, when the body stops early and may be sent again. */
  flush(): void {
    this.draft(this.decoder.flush());
  }

  /** Adds the body's last events. `fault` is why it was not read to its end. */
  end(fault?: ErrorInfo): void {
    this.draft(this.decoder.end(fault));
  }

  /** Gives what was added since the last batch. */
  takeBatch(fingerprint: string | undefined): Batch {
    const { decoder, offset, drafts: events } = this;
    const { key, defaults, attempt } = this.options;
    this.drafts = [];
    const measure = key !== undefined && decoder.takesText ? measureText(this.runId, events) : undefined;
    const batch: Batch = {
      events,
      attempt,
      defaults: decoder.runDefaults ? { ...decoder.runDefaults, ...defaults } : defaults,
      idempotency: key === undefined ? undefined : { key, offset, fingerprint, measure },
      decoder,
    };
    // The sender cannot see what a translated body counts for, so what looks like a repeat may be a miscount.
    const isTranslated = decoder.takesText || decoder.isModelStream || events.some((event) => event.sourceType);
    if (batch.idempotency && this.hasOwnOffset && isTranslated)
      batch.idempotency.onRepeat = (reached) => (batch.warnings = [offsetRepeated(reached, decoder.takesText)]);
    return batch;
  }

  private draft(events: unknown[]): void {
    for (const event of events) this.drafts.push(draftFromJson(this.runId, event));
  }
}

/** Completes the answer to a body's records. */
export function conclude(outcome: RunOutcome, decoder: Decoder, endsRun: boolean, ending?: RunStatus): RunOutcome {
  if (endsRun) outcome.run_status = ending ?? 'running';
  if (outcome.run_status === 'failed') outcome.run_error = decoder.failure;
  addWarnings(outcome, decoder.warnings);
  return outcome;
}

/** A retry of plain text may arrive in other pieces, so it is counted in characters. Any other event counts as one. */
function measureText(runId: string, drafts: readonly Draft[]): Measure {
  const parts = drafts.map((draft) => {
    const event = draft.type === 'text.delta' ? (parseJson(draftToJson(draft)) as JsonObject) : undefined;
    const text = (event?.data as { text: string } | undefined)?.text;
    return { draft, event, text, size: text?.length ?? 1 };
  });
  return {
    size: parts.reduce((sum, { size }) => sum + size, 0),
    after(skipped) {
      return parts.flatMap(({ draft, event, text, size }) => {
        const cut = Math.min(skipped, size);
        skipped -= cut;
        if (cut === size) return [];
        return cut === 0 ? [draft] : [draftFromJson(runId, { ...event, data: { text: text?.slice(cut) } })];
      });
    },
  };
}

function offsetRepeated(reached: number, isText: boolean): Warning {
  const unit = isText ? 'UTF-16 code units of text, and one for each other event' : 'events after translation';
  const detail = `This key was at offset ${reached}, so what the body has before that was skipped as a repeat. Runfeed-Offset counts ${unit}.`;
  return { code: 'offset_repeated', detail };
}
