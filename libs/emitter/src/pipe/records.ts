// This module turns the records of a piped stream into native events, with the translators that HTTP publishing uses.
import { endingOf, isObject, quote, RunfeedError, type ErrorInfo, type EventInput, type Warning } from '#libs/events';
import { AiSdkStream, Decoder, INPUT_FORMATS, recogniseInput, type AiSdkStreamOptions } from '#libs/formats';
import { describeError } from '../run/endings.js';
import { modelError, withVendorMessage } from './model-errors.js';

export const AI_SDK = 'ai-sdk';
export const BROKE_OFF = 'stream_incomplete';
/** How many records may come before the first that shows the stream's format. */
const MAX_UNRECOGNISED = 16;

export interface EventSink {
  emit(event: EventInput): void;
  warn(warning: Warning): void;
}

/** Why a stream was not read to its end. */
export interface Fault {
  error: unknown;
}

interface FormatReader {
  push(record: unknown, frame?: string): void;
  /** Emits the last events, and throws if the stream failed. */
  end(fault?: Fault): void;
}

export function checkFormat(format: string | undefined): void {
  const names = [...INPUT_FORMATS.map(({ name }) => name), AI_SDK];
  if (format !== undefined && !names.includes(format))
    throw new RunfeedError('invalid_request', `"format" must be one of ${names.join(', ')}; got ${quote(format)}.`);
}

export function brokeOff(): Error {
  return modelError({ message: 'The stream broke off before its own ending.', code: BROKE_OFF });
}

/** Finds a stream's format, unless it is named, and passes the records on to that format's reader. */
export class Records implements FormatReader {
  private reader: FormatReader | undefined;
  private readonly unrecognised: [record: unknown, frame?: string][] = [];

  constructor(
    private readonly sink: EventSink,
    private readonly origin: AiSdkStreamOptions['origin'],
    format: string | undefined,
  ) {
    if (format !== undefined) this.reader = format === AI_SDK ? aiSdkReader(sink, origin) : modelReader(sink, format);
  }

  push(given: unknown, frame?: string): void {
    const record = asSent(given);
    if (this.reader) return this.reader.push(record, frame);
    const format = recogniseInput(record, frame);
    // Left unnamed, the decoder also follows a stream that goes on in another vendor's format.
    if (format) this.reader = modelReader(this.sink, this.unrecognised.length > 0 ? format.name : undefined);
    else if (AiSdkStream.begins(record)) this.reader = aiSdkReader(this.sink, this.origin);
    this.unrecognised.push([record, frame]);
    if (this.reader) for (const held of this.unrecognised.splice(0)) this.reader.push(...held);
    else if (this.unrecognised.length > MAX_UNRECOGNISED) throw this.notRecognised();
  }

  end(fault?: Fault): void {
    if (this.reader) return this.reader.end(fault);
    if (fault) throw withVendorMessage(fault.error);
    const records = this.unrecognised.map(([record]) => record);
    // A vendor that refuses a call sends only an error, which could be anybody's.
    const refusal = records.find((record) => isObject(record) && (record.type === 'error' || record.error != null));
    if (refusal) throw modelError(refusal);
    const mayBeModel = this.unrecognised.every((held) => INPUT_FORMATS.some((format) => format.recognise(...held)));
    throw mayBeModel ? brokeOff() : this.notRecognised();
  }

  private notRecognised(): RunfeedError {
    const [first] = this.unrecognised[0]!;
    const fields = isObject(first) ? ` with the fields ${quote(Object.keys(first).join(', '))}` : '';
    return new RunfeedError(
      'invalid_event',
      `pipe() takes strings or a model's stream, but this one begins with ${quote(first)}${fields}. If it is a model's, pass "format".`,
    );
  }
}

/** Google's SDK adds the response's headers to each record, and getters that print a warning when they are read. */
function asSent(record: unknown): unknown {
  if (!isObject(record) || !('sdkHttpResponse' in record)) return record;
  return Object.fromEntries(Object.entries(record).filter(([field]) => field !== 'sdkHttpResponse'));
}

function aiSdkReader(sink: EventSink, origin: AiSdkStreamOptions['origin']): FormatReader {
  const stream = new AiSdkStream({ origin, describeError });
  return {
    push: (record) => stream.push(record).forEach((event) => sink.emit(event)),
    end(fault) {
      if (fault) {
        try {
          stream.interrupt(fault.error).forEach((event) => sink.emit(event));
        } catch {
          // The run takes no more events. The fault says more than that.
        }
        throw fault.error;
      }
      stream.end().forEach((event) => sink.emit(event));
      if (stream.failure !== undefined) throw modelError(stream.failure);
    },
  };
}

/** The ending that the decoder would give a published run is not emitted. It decides how the pipe settles. */
function modelReader(sink: EventSink, format: string | undefined): FormatReader {
  const decoder = new Decoder(format, { endsRun: true, isPiped: true });
  let failure: ErrorInfo | undefined;
  const emit = (events: unknown[]): void => {
    for (const event of events as EventInput[]) {
      if (!endingOf(event?.type)) sink.emit(event);
      else if (event.type === 'run.failed') failure ??= errorOf(event);
    }
  };
  return {
    push: (record, frame) => emit(decoder.push(record, frame)),
    end(fault) {
      const thrown = withVendorMessage(fault?.error);
      const cause = fault && (describeError(thrown) as ErrorInfo);
      // The decoder sees only that the records stopped. What was thrown says why.
      const explained = (event: EventInput): EventInput =>
        cause && errorOf(event)?.code === BROKE_OFF ? { ...event, data: { error: cause } } : event;
      emit((decoder.end(cause) as EventInput[]).map(explained));
      decoder.warnings.forEach((warning) => sink.warn(warning));
      if (failure && failure !== cause) throw modelError(failure);
      if (fault) throw thrown;
    },
  };
}

function errorOf({ data }: EventInput): ErrorInfo | undefined {
  return isObject(data) ? (data.error as ErrorInfo | undefined) : undefined;
}
