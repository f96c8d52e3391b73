import { isName, isObject, NAME_RULE, NATIVE_TYPES, quote, RunfeedError, type JsonObject } from '#libs/events';
import type { Decoded, Format, Reader } from './format.js';
import { FORMATS, formatNamed, NATIVE } from '../registry.js';
import { toNative, withUsualNames } from './source.js';

const CATALOGUE = new Set<unknown>(NATIVE_TYPES);
const TRANSPORT_FRAMES = new Set<unknown>(['connected', 'disconnecting']);
const REMEMBERED_IDS = 4096;

/** Turns the records of one body into native events. Without a format's name, it recognises what it can. */
export class Decoder {
  /** As named, or as last recognised. */
  format: Format | undefined;
  private reader: Reader | undefined;
  private readonly sequenceById = new Map<unknown, string>();

  constructor(private readonly named?: string) {
    this.format = formatNamed(named);
  }

  /** What is not foreign is passed on as it is, for the caller to check. */
  push(value: unknown, frameName?: string): unknown[] {
    if (!isObject(value)) return [...this.end(), value];
    if (!this.format && isPlainlyNative(value)) return [value];
    const untyped = value.type === undefined && value.event === undefined && value.event_type === undefined;
    if (untyped && TRANSPORT_FRAMES.has(frameName)) return [];
    const supplied = untyped && frameName !== 'message' ? frameName : undefined;
    const asNative = supplied ? { ...value, type: supplied } : value;
    const format = this.named === undefined ? this.recognise(asNative) : this.format;
    if (!format || this.named === NATIVE) return [...this.end(), asNative];
    if (format.isTransport?.(value)) return [];

    const record = supplied ? { ...value, [format.typeField]: supplied } : value;
    const type = format.typeOf ? format.typeOf(record) : record[format.typeField];
    if (!isName(type)) throw untypedRecord(format, record);
    const held = format === this.format ? [] : this.end();
    if (format !== this.format || !this.reader) [this.format, this.reader] = [format, format.reader()];
    return [...held, ...this.finish(this.reader.read(withUsualNames(format, type, record)))];
  }

  /** The events that were held back to see what follows. */
  end(): unknown[] {
    return this.finish(this.reader?.end?.() ?? []);
  }

  private finish(decoded: Decoded[]): JsonObject[] {
    return decoded.map((one) => toNative(this.format!, one, this.hasOwnId(one.record)));
  }

  /** An id that comes again under another sequence is not unique, and would get its event taken for a repeat. */
  private hasOwnId(record: JsonObject): boolean {
    const id = this.format?.idField && record[this.format.idField];
    if (!isName(id)) return false;
    if (this.sequenceById.size === REMEMBERED_IDS) this.sequenceById.clear();
    const sequence = quote(record.sequence);
    if (!this.sequenceById.has(id)) this.sequenceById.set(id, sequence);
    return this.sequenceById.get(id) === sequence;
  }

  private recognise(record: JsonObject): Format | undefined {
    if (isObject(record.source) && record.source.format !== undefined && record.type !== undefined) return undefined;
    if (this.format?.recognise(record)) return this.format;
    const certain = FORMATS.filter((format) => format.recognise(record) === 'surely');
    if (certain.length === 1) return certain[0];
    const possible = certain.length > 0 ? certain : FORMATS.filter((format) => format.recognise(record) === 'perhaps');
    if (possible.length === 0 || CATALOGUE.has(record.type)) return undefined;
    throw ambiguous(record, possible);
  }
}

/** Foreign records that share a type with ours carry a `ts` or a `sequence`, which publishers of ours have no use for. */
function isPlainlyNative(record: JsonObject): boolean {
  return CATALOGUE.has(record.type) && record.ts === undefined && record.sequence === undefined;
}

function ambiguous(record: JsonObject, possible: Format[]): RunfeedError {
  const formats = [...possible.map(({ name }) => name), ...(record.type === undefined ? [] : [NATIVE])];
  const choices = formats.map((name) => `format=${name}`).join(' or ');
  return new RunfeedError('invalid_event', `The format of this event is not certain. Pass ${choices}.`, { formats });
}

function untypedRecord(format: Format, record: JsonObject): RunfeedError {
  const likely = FORMATS.find((other) => other !== format && other.recognise(record) === 'surely');
  return new RunfeedError(
    'invalid_event',
    `An event in the ${format.name} format needs "${format.typeField}", of ${NAME_RULE}; got ${quote(record[format.typeField])}.` +
      (likely ? ` It looks like format=${likely.name}.` : ''),
  );
}
