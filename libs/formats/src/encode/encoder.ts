// This module turns stored events into the records of the format that a reader asked for.
import { endingOf, isName, isObject, stringifyJson } from '#libs/events';
import type { JsonObject, StoredEvent } from '#libs/events';
import type { OutputFormat, Outgoing, Stage, StatefulStage, RecordFilter } from '../core/format.js';
import type { OpenRecords } from '../core/open-records.js';
import { OutputFilter, type TypeChoice } from '../core/output-filter.js';
import { Restatements } from '../core/restatements.js';
import { restore } from '../core/source.js';
import { objectOf } from '../core/values.js';
import { copyState } from './copy-state.js';

/** A stateful encoder must be shown the run from its start, and serves one reader. */
export function isStateful(format: OutputFormat): boolean {
  return format.stages !== undefined || format.framing !== undefined;
}

/** Of an event written as several records, the last has the event's id and the others `<id>~1`, `<id>~2`… */
export function splitRecordId(recordId: string): { id: string; place: number } | undefined {
  const [, id, place] = /^(.+)~(\d+)$/.exec(recordId) ?? [];
  return id ? { id, place: Number(place) } : undefined;
}

/** What an encoder remembered at one moment, and roughly how much memory that takes. */
export interface EncoderSnapshot {
  readonly state: readonly object[];
  readonly bytes: number;
}

/** Writes a run's events in a foreign format. Give it every event, wanted or not: it does the filtering. */
export class Encoder {
  private readonly stages: StatefulStage[];
  private readonly framing: StatefulStage | undefined;
  private readonly open: OpenRecords | undefined;
  /** All that the encoder remembers. */
  private readonly states: object[];
  private readonly filter: OutputFilter | undefined;
  private readonly restatements = new Restatements();

  constructor(
    private readonly format: OutputFormat,
    choice?: TypeChoice,
    private readonly keeps?: RecordFilter,
  ) {
    this.stages = format.stages?.() ?? [];
    this.framing = format.framing?.();
    const unfiltered = choice && format.framing?.();
    this.filter = choice && new OutputFilter(choice, (event) => this.namesOf(event), unfiltered);
    const stages = [...this.stages, this.framing, unfiltered];
    this.states = [this.restatements, ...stages.flatMap((stage) => (stage ? [stage.state] : []))];
    this.open = format.openRecords?.();
    if (this.open) this.states.push(this.open);
  }

  snapshot(): EncoderSnapshot {
    return copyState(this.states);
  }

  /** Makes a new encoder go on from where one of the same format and choice of types was. */
  restore(snapshot: EncoderSnapshot): void {
    copyState(snapshot.state).state.forEach((state, at) => Object.assign(this.states[at]!, state));
  }

  /** For an event that the reader already has. */
  skip(event: StoredEvent): void {
    if (!this.framing) return void this.staged(event);
    // Most events are native text deltas, which open and close nothing.
    for (const framed of this.wanted(event))
      if (framed.source || framed.type !== 'text.delta')
        this.write(framed).forEach((record) => this.open?.note(record));
  }

  /** Of a format whose stages say themselves what a new client needs. */
  reopeningRecords(): JsonObject[] {
    return this.stages.flatMap((stage) => stage.reopening?.() ?? []);
  }

  /** The frames that open again what is open after the event `sequence`, which must be the last one shown. */
  reopening(sequence: number): string {
    const own = this.reopeningRecords();
    if (own.length > 0) return this.framesOf(own, sequence);
    const records = this.open?.all() ?? [];
    return records
      .map((json, at) => `${at === records.length - 1 ? `id: ${sequence}\n` : ''}data: ${json}\n\n`)
      .join('');
  }

  /** `alreadySent` is how many of the event's records the reader has. */
  records(stored: StoredEvent, alreadySent = 0): JsonObject[] {
    const { keeps } = this;
    const { idField } = this.format;
    const written = this.wanted(stored).flatMap((event) => this.write(event));
    for (const record of written) this.open?.note(record);
    const records = written
      .map((record, at) =>
        !idField || at === written.length - 1 ? record : { ...record, [idField]: `${stored.parts.id}~${at + 1}` },
      )
      .slice(alreadySent);
    return keeps ? records.filter((record) => keeps(record, stored.parts.timestamp)) : records;
  }

  /** Whether the format ends its stream when the run waits for a person. */
  get endsAtQuestions(): boolean {
    return this.stages.some((stage) => stage.waiting !== undefined);
  }

  /** The records that would end the stream after the latest event. None unless a question is open. */
  waiting(): JsonObject[] {
    return this.stages.flatMap((stage) => stage.waiting?.() ?? []);
  }

  /** With `isNewest`, the run has no later event, so its open questions follow. */
  frames(event: StoredEvent, alreadySent = 0, isNewest = false): string {
    const records = this.records(event, alreadySent);
    if (isNewest) records.push(...this.waiting());
    return this.framesOf(records, event.sequence) + ((endingOf(event.type) && this.format.closing) ?? '');
  }

  /** Only an event's last frame has an `id:`, so a reader cut off before it gets the event again. */
  private framesOf(records: JsonObject[], sequence: number): string {
    const { format } = this;
    const frames = records.map((record, at) => {
      const id = at === records.length - 1 ? `id: ${sequence}\n` : '';
      const data = format.frameData ? format.frameData(record) : record;
      return `${format.frameFields?.(record) ?? ''}${id}data: ${stringifyJson(data)}\n\n`;
    });
    return frames.join('');
  }

  private wanted(stored: StoredEvent): Outgoing[] {
    const { filter, framing } = this;
    const events = this.staged(stored);
    if (filter) return events.flatMap((event) => filter.apply(event, stored, framing));
    return framing ? events.flatMap(framing) : events;
  }

  private write(event: Outgoing): JsonObject[] {
    if (event.source) return restore(this.format, event, event.source);
    const record = this.format.write(event);
    return record ? [record] : [];
  }

  private namesOf(event: Outgoing): string[] {
    const { format } = this;
    return this.write(event)
      .map((record) => format.typeOf?.(record) ?? record[format.typeField])
      .filter(isName);
  }

  private staged({ envelope }: StoredEvent): ReturnType<Stage> {
    const { data, source, context, metadata } = envelope;
    const event: Outgoing = {
      ...envelope,
      data: isObject(data) || data === null ? objectOf(data) : { value: data },
      context: context ?? undefined,
      metadata: metadata ?? undefined,
      source: source?.format === this.format.name && isName(source.type) ? source : undefined,
    };
    // Only translated events restate, so a native run's text need not be remembered.
    const bearsOnRestatements = source || event.type === 'checkpoint' || event.type === 'run.resumed';
    const resolved = bearsOnRestatements && isStateful(this.format) ? this.restatements.resolve(event) : [event];
    return this.stages.reduce((events, stage) => events.flatMap(stage), resolved);
  }
}
