/** Translates the records of one stream that an emitter pipes, as they come in batch after batch. */
import { endingOf, isObject, messageOf, quote, RunfeedError } from '#libs/events';
import type { ErrorInfo, EventInput, Warning } from '#libs/events';
import { Decoder, INPUT_FORMATS, PipedText, recogniseInput } from '#libs/formats';
import type { StreamOutcome } from './publish.dto.js';

const BROKE_OFF = 'stream_incomplete';
/** How many records may come before the first that shows the stream's format. */
const MAX_UNRECOGNISED = 16;

/**
 * The same seed and records always give the same events, so any instance can take a stream over by reading it again.
 * A record that cannot be read fails the stream, and never the run.
 */
export class PipedStream {
  private decoder: Decoder | undefined;
  private readonly unrecognised: unknown[] = [];
  private readonly text = new PipedText();
  /** Why the records are no longer read. */
  private unreadable: ErrorInfo | undefined;

  constructor(
    format: string | undefined,
    private readonly seed: string,
  ) {
    if (format !== undefined) this.decoder = this.decoderOf(format);
  }

  push(record: unknown): EventInput[] {
    if (this.unreadable) return [];
    try {
      return this.kept(this.decode(record));
    } catch (error) {
      this.unreadable = { message: messageOf(error), code: 'invalid_event' };
      return [];
    }
  }

  /** `fault` is why the emitter could not read the stream to its end. */
  end(fault: ErrorInfo | undefined): { events: EventInput[]; outcome: StreamOutcome; warnings: Warning[] } {
    const { decoder } = this;
    const cause = this.unreadable ?? fault;
    if (!decoder) return { events: [], outcome: { text: '', error: cause ?? this.whyUnrecognised() }, warnings: [] };
    // The decoder sees only that the records stopped. The cause says why.
    const explained = (event: EventInput): EventInput =>
      cause && errorOf(event)?.code === BROKE_OFF ? { ...event, data: { error: cause } } : event;
    const events = this.kept(decoder.end(cause)).map(explained);
    return { events, outcome: { text: this.text.text, error: decoder.failure ?? cause }, warnings: decoder.warnings };
  }

  private decode(record: unknown): unknown[] {
    if (this.decoder) return this.decoder.push(record);
    this.unrecognised.push(record);
    const format = recogniseInput(record);
    if (format) {
      const decoder = (this.decoder = this.decoderOf(format.name));
      return this.unrecognised.splice(0).flatMap((held) => decoder.push(held));
    }
    if (this.unrecognised.length > MAX_UNRECOGNISED) throw new RunfeedError('invalid_event', this.notRecognised());
    return [];
  }

  private decoderOf(format: string): Decoder {
    return new Decoder(format, { seed: () => this.seed, endsRun: true, isPiped: true });
  }

  /** Leaves out the ending that a published run would get: a piped stream never ends its run. */
  private kept(decoded: unknown[]): EventInput[] {
    const stray = decoded.findIndex((event) => !isObject(event));
    if (stray !== -1)
      throw new RunfeedError('invalid_event', `A record must be an object; got ${quote(decoded[stray])}.`);
    const events = (decoded as EventInput[]).filter(({ type }) => !endingOf(type));
    for (const event of events) this.text.add(event);
    return events;
  }

  private whyUnrecognised(): ErrorInfo {
    // A vendor that refuses a call sends only an error, which could be anybody's.
    const refusal = this.unrecognised.filter(isObject).find(({ type, error }) => type === 'error' || error != null);
    if (refusal) {
      const { message, code, type } = isObject(refusal.error) ? refusal.error : refusal;
      const text = message ?? refusal.error ?? refusal;
      const name = [code, type].find((value) => typeof value === 'string');
      return { message: typeof text === 'string' ? text : quote(text), code: name };
    }
    const mayBeModel = this.unrecognised.every((held) => INPUT_FORMATS.some((format) => format.recognise(held)));
    if (mayBeModel) return { message: 'The stream broke off before its own ending.', code: BROKE_OFF };
    return { message: this.notRecognised(), code: 'invalid_event' };
  }

  private notRecognised(): string {
    const [first] = this.unrecognised;
    const fields = isObject(first) ? ` with the fields ${quote(Object.keys(first).join(', '))}` : '';
    return `This stream is of no known format: it begins with ${quote(first)}${fields}. If it is a model's, pass "format".`;
  }
}

function errorOf({ data }: EventInput): ErrorInfo | undefined {
  return isObject(data) ? (data.error as ErrorInfo | undefined) : undefined;
}
