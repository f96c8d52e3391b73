// This module is the second step of decoding a body. It takes records from record-reader.ts, finds their format, and
// has conversion.ts (two-way formats) or translation.ts (input formats) make the native events that go to the log.
import { endingOf, isObject, NATIVE_TYPES, nearMiss, quote, RunfeedError, withMembers } from '#libs/events';
import type { ErrorInfo, JsonObject, RunOptions, Warning } from '#libs/events';
import { checkPublishFormat, FORMATS, INPUT_FORMATS, inputFormatNamed, NATIVE, recogniseInput } from '../registry.js';
import { Conversion } from './conversion.js';
import type { Format } from '../core/format.js';
import { brokenOff } from '../core/input/event-writer.js';
import type { InputFormat } from '../core/input/input-format.js';
import { Translation } from './translation.js';
import { given } from '../core/values.js';

const CATALOGUE = new Set<unknown>(NATIVE_TYPES);
const ENVELOPE = new Set(['type', 'data', 'id', 'timestamp', 'context', 'metadata', 'source', 'run_id', 'sequence']);
const STORED_OPENING = 'sequence,id,type,run_id,timestamp,data';
const TRANSPORT_FRAMES = new Set<unknown>(['connected', 'disconnecting']);
const MAX_WARNINGS = 20;

export interface DecoderOptions {
  /** Gives what the ids that a model's stream lacks are made from. Give a retried body the same one. */
  seed?: () => string;
  /** Whether the run ends with the body. */
  endsRun?: boolean;
  /** Whether an agent pipes the body into a run that it ends itself, so that a run left open is no surprise. */
  isPiped?: boolean;
}

/** Turns the records of one body into native events. Without a format's name, it recognises what it can. */
export class Decoder {
  /** What looked like a mistake, each thing once. */
  readonly warnings: Warning[] = [];
  /** After `end`: the error that the body reported, or that it broke off. */
  failure: ErrorInfo | undefined;
  /** The body's format, as named or as last recognised. At most one of the two is set. */
  private conversion: Conversion | undefined;
  private translation: Translation | undefined;
  /** Whether any record bore the marks of the input format that was named. */
  private confirmed = false;
  private records = 0;
  private hasEnding = false;

  constructor(
    private readonly named?: string,
    private readonly options: DecoderOptions = {},
  ) {
    checkPublishFormat(named);
    if (named === undefined || named === NATIVE) return;
    const input = inputFormatNamed(named);
    if (input) this.translation = this.translate(input);
    else this.conversion = new Conversion(FORMATS.find(({ name }) => name === named)!);
  }

  /** Whether the body is plain text, to be pushed piece by piece and not parsed. */
  get takesText(): boolean {
    return this.named === 'text';
  }

  /** Whether the body is the stream of a model or a coding agent. */
  get isModelStream(): boolean {
    return this.translation !== undefined;
  }

  /** Whether the body was a model's stream with at least one record, or plain text of any length. */
  get hasReadStream(): boolean {
    return this.takesText || (this.isModelStream && this.records > 0);
  }

  get runDefaults(): RunOptions | undefined {
    return this.conversion?.format.runDefaults;
  }

  get repeatsEnding(): boolean {
    return this.conversion?.format.repeatsEnding === true;
  }

  /** Whether an array is one record, as LangGraph's are, and not a list of them. */
  isOneRecord(array: unknown[], frame?: string): boolean {
    if (this.translation?.format.recognise(array, frame)) return true;
    return this.named === undefined && recogniseInput(array, frame) !== undefined;
  }

  /** What is not foreign is passed on as it is, for the caller to check. `frame` is the name of its SSE frame. */
  push(value: unknown, frame?: string): unknown[] {
    this.records++;
    if (this.named === undefined && isStoredEvent(value)) return this.checked([...this.flush(), value]);
    if (this.translation && this.continuesStream(this.translation, value, frame))
      return this.translation.push(value, frame);
    return this.checked(this.decode(value, frame));
  }

  /** The events that were held back to see what follows. Call it when a body is cut and may be sent again. */
  flush(): unknown[] {
    return this.checked(this.conversion?.flush() ?? []);
  }

  /** The last events of a body. `fault` is why it was not read to its end, which fails a run that ends with it. */
  end(fault?: ErrorInfo): unknown[] {
    const events = [...this.flush(), ...this.endTranslation()];
    if (this.conversion && !fault) events.push(...this.checked(this.conversion.impliedEnding()));
    const namesInputFormat = this.translation !== undefined && this.named !== undefined && !this.takesText;
    if (namesInputFormat && this.records > 0 && !this.confirmed)
      this.warn({ code: 'wrong_format', detail: `No record of this body looks like format=${this.named}.` });
    const ending = this.options.endsRun && !this.hasEnding ? this.ending(fault) : undefined;
    return ending ? [...events, ending] : events;
  }

  warn(warning: Warning): void {
    addWarning(this.warnings, warning);
  }

  /** Whether a record belongs to the model's stream that the body is in. Native events may come between its records. */
  private continuesStream({ format }: Translation, value: unknown, frame: string | undefined): boolean {
    if (this.takesText) return true;
    if (format.recognise(value, frame)) return (this.confirmed = true);
    if (!isObject(value)) return frame !== undefined;
    if (isPlainlyNative(value)) return false;
    const other = recogniseInput(value, frame) ?? FORMATS.find((known) => known.recognise(value) === 'surely');
    if (this.named === undefined) return !other && !isEnvelope(value);
    if (other && !this.confirmed) throw wrongFormat(format.name, other.name);
    return true;
  }

  private decode(value: unknown, frame: string | undefined): unknown[] {
    if (isObject(value) && !this.conversion && isPlainlyNative(value)) return [value];
    const input = this.recogniseStream(value, frame);
    if (input) {
      const held = this.leaveFormat();
      this.translation = this.translate(input);
      return [...held, ...this.translation.push(value, frame)];
    }
    if (!isObject(value)) return [...this.flush(), value];

    const untyped = value.type === undefined && value.event === undefined && value.event_type === undefined;
    if (untyped && TRANSPORT_FRAMES.has(frame)) return [];
    const frameType = untyped && frame !== 'message' ? frame : undefined;
    const asNative = frameType ? withMembers(value, { type: frameType }) : value;
    const format = this.named === undefined ? this.recognise(asNative) : this.conversion?.format;
    if (!format) return [...this.flush(), asNative];
    const held = format === this.conversion?.format ? [] : this.leaveFormat();
    this.conversion ??= new Conversion(format);
    return [...held, ...this.conversion.push(value, frameType)];
  }

  /** The input format that a record begins. Under another format's name it begins none, but the publisher is told. */
  private recogniseStream(value: unknown, frame: string | undefined): InputFormat | undefined {
    if (isObject(value) && this.conversion?.format.recognise(value)) return undefined;
    const format = recogniseInput(value, frame);
    if (this.named === undefined) return format ?? this.recogniseLoneError(value, frame);
    if (format) this.warn({ code: 'wrong_format', detail: wrongFormat(this.named, format.name).message });
    return undefined;
  }

  /** A vendor that refuses a call sends only an error, which could be anybody's. It must not complete the run. */
  private recogniseLoneError(value: unknown, frame: string | undefined): InputFormat | undefined {
    const isError = isObject(value) && value.data === undefined && (value.type === 'error' || value.error != null);
    if (!isError || this.records > 1 || !this.options.endsRun) return undefined;
    if (FORMATS.some((format) => format.recognise(value) === 'surely')) return undefined;
    return INPUT_FORMATS.find((format) => format.recognise(value, frame));
  }

  private recognise(record: JsonObject): Format | undefined {
    if (isObject(record.source) && record.source.format !== undefined && record.type !== undefined) return undefined;
    if (this.conversion?.format.recognise(record)) return this.conversion.format;
    const certain = FORMATS.filter((format) => format.recognise(record) === 'surely');
    if (certain.length === 1) return certain[0];
    const possible = certain.length > 0 ? certain : FORMATS.filter((format) => format.recognise(record) === 'perhaps');
    if (possible.length === 0 || CATALOGUE.has(record.type)) return undefined;
    throw ambiguous(record, possible);
  }

  private translate(format: InputFormat): Translation {
    return new Translation(format, {
      seed: this.seedOfNextStream(),
      onWarning: (warning) => this.warn(warning),
      mayContinue: !this.options.endsRun,
    });
  }

  private seedOfNextStream(): string | undefined {
    return this.options.seed && this.options.seed() + this.records;
  }

  /** Gives what the body's format still owes, as another one begins. */
  private leaveFormat(): unknown[] {
    const events = [...this.flush(), ...this.endTranslation()];
    this.conversion = this.translation = undefined;
    return events;
  }

  private endTranslation(): unknown[] {
    const { translation } = this;
    if (!translation || (this.records === 0 && !this.options.endsRun)) return [];
    if (!translation.isOver && !this.options.endsRun)
      this.warn({ code: 'stream_incomplete', detail: brokenOff(translation.format.name).message });
    const events = translation.end();
    this.failure ??= translation.failure;
    return events;
  }

  private ending(fault: ErrorInfo | undefined): unknown {
    const { conversion, translation } = this;
    // An error that the stream reported says more than the fault, and the fault more than that the stream broke off.
    if (fault && (!this.failure || this.failure.code === 'stream_incomplete')) this.failure = fault;
    if (this.failure) return { type: 'run.failed', data: { error: this.failure } };
    if (this.records === 0 && !translation) return undefined;
    if (!conversion && !translation?.isWaiting) {
      const data = given({ output: translation?.answer, finish_reason: translation?.finishReason });
      return { type: 'run.completed', data };
    }
    const own = conversion ? conversion.atEnd() : 'open';
    if (conversion && own === undefined) return this.ending(brokenOff(conversion.format.name));
    if (own !== 'open') return own;
    if (!this.options.isPiped)
      this.warn({ code: 'run_left_open', detail: 'The run was not ended, because it waits for a person.' });
    return undefined;
  }

  private checked(events: unknown[]): unknown[] {
    for (const event of events) {
      const warning = nearMiss(event);
      if (warning) this.warn(warning);
      if (isObject(event) && typeof event.type === 'string' && endingOf(event.type)) this.hasEnding = true;
    }
    return events;
  }
}

/** Keeps each warning once, and no more than an answer should hold. */
export function addWarning(warnings: Warning[], warning: Warning): void {
  const isNew = !warnings.some(({ detail }) => detail === warning.detail);
  if (isNew && warnings.length < MAX_WARNINGS) warnings.push(warning);
}

/** Foreign records that share a type with ours carry a `ts` or a `sequence`, which publishers of ours have no use for. */
function isPlainlyNative(record: JsonObject): boolean {
  return CATALOGUE.has(record.type) && record.ts === undefined && record.sequence === undefined;
}

/** An event that was read from Runfeed, as in a downloaded run, opens with these fields. Its type may be anybody's. */
function isStoredEvent(record: unknown): boolean {
  if (!isObject(record) || record.sequence === undefined) return false;
  // JavaScript puts a field such as "7" first, wherever it was written.
  const fields = Object.keys(record).filter((field) => field !== 'first_sequence' && !/^\d+$/.test(field));
  return fields.slice(0, 6).join() === STORED_OPENING;
}

/** Whether a record has a payload in `data`, and no field that our envelope lacks. */
function isEnvelope(record: JsonObject): boolean {
  return record.type !== undefined && 'data' in record && Object.keys(record).every((field) => ENVELOPE.has(field));
}

function ambiguous(record: JsonObject, possible: Format[]): RunfeedError {
  const formats = [...possible.map(({ name }) => name), ...(record.type === undefined ? [] : [NATIVE])];
  const choices = formats.map((name) => `format=${name}`).join(' or ');
  const isMisnamed = record.type === undefined && CATALOGUE.has(record.event);
  const hint = isMisnamed ? ` If it is Runfeed's own ${quote(record.event)}, rename "event" to "type".` : '';
  const message = `The format of this event is not certain. Pass ${choices}.${hint}`;
  return new RunfeedError('invalid_event', message, { formats });
}

function wrongFormat(named: string, likely: string): RunfeedError {
  const message = `This was sent as ${quote(named)}, but it looks like format=${likely}.`;
  return new RunfeedError('invalid_event', message, { formats: [likely] });
}
