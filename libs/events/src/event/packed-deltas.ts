// This module keeps neighbouring deltas as one value, from the emitter through the log to Postgres.
import { stringJson, type Draft } from './draft.js';
import { idAfter, reserveIds, uuidTimePart } from './event-id.js';
import { StoredEvent } from './stored-event.js';
import { isoTime } from './timestamp.js';

/** The JSON of a delta that has only its text, from `"data"` on. */
export const BARE_TEXT = { before: '"data":{"text":', after: '}}' } as const;
/** About what an event's id, run id and timestamp take, with the names of its fields. */
const OPENING_LENGTH = 140;

/** What the deltas of a pack share. */
export interface DeltaShape {
  readonly type: string;
  /** Each one's JSON from `"data":` up to the value of `data.text`. */
  readonly before: string;
  /** Its JSON after that value. */
  readonly after: string;
  /** As on a `Draft`. Only a write needs these two, so the log does not keep them. */
  readonly sourceType?: string;
  readonly ownId?: boolean;
}

/** Checked deltas that differ only in text, time and id. It stands for a `Draft` of each. */
export class PackedDeltas {
  readonly requestId = undefined;
  readonly inbox = undefined;

  constructor(
    readonly shape: DeltaShape,
    readonly texts: string[] = [],
    /** Unix milliseconds. */
    readonly times: number[] = [],
    private knownIds?: string | readonly string[],
  ) {}

  /** An empty pack, for deltas that have a text and perhaps a context, given as JSON. */
  static of(type: string, context?: string): PackedDeltas {
    const after = context === undefined ? BARE_TEXT.after : `},"context":${context}}`;
    return new PackedDeltas({ type, before: BARE_TEXT.before, after });
  }

  get type(): string {
    return this.shape.type;
  }

  get sourceType(): string | undefined {
    return this.shape.sourceType;
  }

  get ownId(): boolean {
    return this.shape.ownId === true;
  }

  get count(): number {
    return this.texts.length;
  }

  /** About how many characters its events take, written out. */
  get size(): number {
    const { type, before, after } = this.shape;
    let size = this.count * (OPENING_LENGTH + type.length + before.length + after.length);
    for (const text of this.texts) size += text.length;
    return size;
  }

  /** Every id, or the end of the first, from which all follow (see `reserveIds`). They never change once read. */
  get ids(): string | readonly string[] {
    return (this.knownIds ??= reserveIds(this.count));
  }

  /** The first time, then the step to each next one. */
  get steps(): number[] {
    return this.times.map((time, index) => time - (index === 0 ? 0 : this.times[index - 1]!));
  }

  add(text: string, time: number): void {
    if (this.knownIds !== undefined) throw new Error('A pack takes no more deltas once it has ids.');
    this.texts.push(text);
    this.times.push(time);
  }

  slice(start: number, end: number = this.count): PackedDeltas {
    if (start === 0 && end >= this.count) return this;
    const ids = typeof this.ids === 'string' ? idAfter(this.ids, start) : this.ids.slice(start, end);
    return new PackedDeltas(this.shape, this.texts.slice(start, end), this.times.slice(start, end), ids);
  }

  idAt(index: number): string {
    const { ids } = this;
    return typeof ids === 'string' ? uuidTimePart(this.times[index]!) + idAfter(ids, index) : ids[index]!;
  }

  /** See `EventParts.tail`. */
  tailAt(index: number): string {
    return this.shape.before + stringJson(this.texts[index]!) + this.shape.after;
  }

  /** Its events, numbered from `sequence`. They know their parts, so nothing need parse them. */
  toEvents(runId: string, sequence: number): StoredEvent[] {
    const { type } = this;
    const middle = `,"type":${stringJson(type)},"run_id":${stringJson(runId)},"timestamp":"`;
    const needsEscapes = typeof this.ids !== 'string';
    return this.times.map((time, index) => {
      const parts = { id: this.idAt(index), type, timestamp: isoTime(time), tail: this.tailAt(index) };
      const id = needsEscapes ? stringJson(parts.id) : `"${parts.id}"`;
      return new StoredEvent(
        sequence + index,
        `"id":${id}${middle}${parts.timestamp}",${parts.tail}`,
        undefined,
        parts,
      );
    });
  }

  toDrafts(runId: string): Draft[] {
    const { type, sourceType, ownId } = this;
    return this.toEvents(runId, 0).map(({ text }) => ({ type, text, sourceType, requestId: undefined, ownId }));
  }
}

/** What is appended to a run: one event, or several deltas. */
export type DraftOrPack = Draft | PackedDeltas;

/** A pack as the log holds it. */
export class StoredDeltas {
  constructor(
    /** Of the first. */
    readonly sequence: number,
    readonly pack: PackedDeltas,
  ) {}

  get type(): string {
    return this.pack.type;
  }
}

export type StoredItem = StoredEvent | StoredDeltas;

export function countOf(item: DraftOrPack | StoredItem): number {
  if (item instanceof StoredDeltas) return item.pack.count;
  return item instanceof PackedDeltas ? item.count : 1;
}

export function lastSequenceOf(item: StoredItem): number {
  return item.sequence + countOf(item) - 1;
}

export function countEvents(items: readonly (DraftOrPack | StoredItem)[]): number {
  let count = 0;
  for (const item of items) count += countOf(item);
  return count;
}

/** In characters, written out. */
export function sizeOf(item: DraftOrPack | StoredItem): number {
  if (item instanceof StoredDeltas) return item.pack.size;
  return item instanceof PackedDeltas ? item.size : item.text.length;
}

/** The items without their first `skipped` events, which may end inside a pack. */
export function skipEvents(items: readonly DraftOrPack[], skipped: number): readonly DraftOrPack[] {
  if (skipped === 0) return items;
  for (const [index, item] of items.entries()) {
    if (skipped < countOf(item))
      return [item instanceof PackedDeltas ? item.slice(skipped) : item, ...items.slice(index + 1)];
    skipped -= countOf(item);
  }
  return [];
}

export function draftsOf(runId: string, items: readonly DraftOrPack[]): Draft[] {
  return items.flatMap((item) => (item instanceof PackedDeltas ? item.toDrafts(runId) : item));
}

export function eventsOf(runId: string, items: readonly StoredItem[]): StoredEvent[] {
  const events: StoredEvent[] = [];
  for (const item of items) {
    if (item instanceof StoredDeltas) for (const event of item.pack.toEvents(runId, item.sequence)) events.push(event);
    else events.push(item);
  }
  return events;
}
