// This module turns the records that decoder.ts finds to be of a two-way format into native events.
import { isName, NAME_RULE, quote, RunfeedError, type JsonObject } from '#libs/events';
import { FORMATS, recogniseInput } from '../registry.js';
import type { Decoded, Format, Meaning, Reader } from '../core/format.js';
import { Restatements } from '../core/restatements.js';
import { toImplied, toNative, withUsualNames } from '../core/source.js';

const REMEMBERED_IDS = 4096;

/** Turns one body's records of a two-way format into native events, each with the `source` that gives its record back. */
export class Conversion {
  private readonly reader: Reader;
  private readonly restatements = new Restatements();
  private readonly sequenceById = new Map<unknown, string>();

  constructor(readonly format: Format) {
    this.reader = format.reader();
  }

  /** `frameType` is the type of a record that names none itself. */
  push(value: JsonObject, frameType: string | undefined): JsonObject[] {
    const { format } = this;
    if (format.isTransport?.(value)) return [];
    const record = frameType ? { ...value, [format.typeField]: frameType } : value;
    const type = format.typeOf ? format.typeOf(record) : record[format.typeField];
    if (!isName(type)) throw untypedRecord(format, record);
    return this.finish(this.reader.read(withUsualNames(format, type, record)));
  }

  /** The events that were held back to see what follows. */
  flush(): JsonObject[] {
    return this.finish(this.reader.end?.() ?? []);
  }

  /** See `Reader.impliedEnding`. */
  impliedEnding(): JsonObject[] {
    const ending = this.reader.impliedEnding?.();
    return ending ? toImplied({ source: { format: this.format.name, type: ending.type } }, [ending.meaning]) : [];
  }

  /** See `Reader.atEnd`. */
  atEnd(): Meaning | 'open' | undefined {
    return this.reader.atEnd?.();
  }

  private finish(decoded: Decoded[]): JsonObject[] {
    const { format, restatements } = this;
    return decoded.flatMap((one) => {
      const event = toNative(format, one, this.hasOwnId(one.record));
      const implied = (one.implies ?? []).filter((meaning) => !restatements.repeats(meaning));
      for (const meaning of [...implied, one.meaning]) restatements.add(meaning);
      return [...toImplied(event, implied), event];
    });
  }

  /** An id that comes again under another sequence is not unique, and would get its event taken for a repeat. */
  private hasOwnId(record: JsonObject): boolean {
    const id = this.format.idField && record[this.format.idField];
    if (!isName(id)) return false;
    if (this.sequenceById.size === REMEMBERED_IDS) this.sequenceById.clear();
    const sequence = quote(record.sequence);
    if (!this.sequenceById.has(id)) this.sequenceById.set(id, sequence);
    return this.sequenceById.get(id) === sequence;
  }
}

function untypedRecord(format: Format, record: JsonObject): RunfeedError {
  const likely =
    FORMATS.find((other) => other !== format && other.recognise(record) === 'surely') ?? recogniseInput(record);
  return new RunfeedError(
    'invalid_event',
    `An event in the ${format.name} format needs "${format.typeField}", of ${NAME_RULE}; got ${quote(record[format.typeField])}.` +
      (likely ? ` It looks like format=${likely.name}.` : ''),
  );
}
