import { endingOf, isLifecycle, isName, isObject, stringifyJson } from '#libs/events';
import type { EventFilter, JsonObject, StoredEvent } from '#libs/events';
import type { Format, Outgoing, Stage } from './format.js';
import { restore } from './source.js';
import { objectOf } from './values.js';

/** A stateful encoder must be shown the run from its start, and serves one reader. */
export function isStateful(format: Format): boolean {
  return format.stages !== undefined || format.framing !== undefined;
}

/** Of an event written as several records, the last has the event's id and the others `<id>~1`, `<id>~2`… */
export function splitRecordId(recordId: string): { id: string; place: number } | undefined {
  const [, id, place] = /^(.+)~(\d+)$/.exec(recordId) ?? [];
  return id ? { id, place: Number(place) } : undefined;
}

/** Writes a run's events in a foreign format. Give it every event, wanted or not: it does the filtering. */
export class Encoder {
  private readonly stages: Stage[];
  private readonly framing: Stage | undefined;

  constructor(
    private readonly format: Format,
    private readonly filter?: EventFilter,
  ) {
    this.stages = format.stages?.() ?? [];
    this.framing = format.framing?.();
  }

  /** For an event that the reader already has. */
  skip(event: StoredEvent): void {
    if (this.framing) this.wanted(event);
    else this.staged(event);
  }

  records(stored: StoredEvent): JsonObject[] {
    const { format } = this;
    const records = this.wanted(stored).flatMap<JsonObject>((event) =>
      event.source ? restore(format, event, event.source) : (format.write(event) ?? []),
    );
    const { idField } = format;
    if (!idField || records.length < 2) return records;
    return records.map((record, at) =>
      at === records.length - 1 ? record : { ...record, [idField]: `${stored.parts.id}~${at + 1}` },
    );
  }

  /** Only an event's last frame has an `id:`, so a reader cut off before it gets the event again. */
  frames(event: StoredEvent, alreadySent = 0): string {
    const frames = this.records(event)
      .slice(alreadySent)
      .map((record, at, { length }) => {
        const id = at === length - 1 ? `id: ${event.sequence}\n` : '';
        return `${this.format.frameFields?.(record) ?? ''}${id}data: ${stringifyJson(record)}\n\n`;
      });
    return frames.join('') + ((endingOf(event.type) && this.format.closing) ?? '');
  }

  private wanted(stored: StoredEvent): Outgoing[] {
    const { filter, framing } = this;
    const events = this.staged(stored).filter((event) => {
      const sourceType = event.type === stored.type ? stored.sourceType : event.standsFor;
      const structural = event.standsFor !== undefined && isLifecycle(event.standsFor);
      return !filter || structural || filter({ type: event.type, sourceType });
    });
    return framing ? events.flatMap(framing) : events;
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
    return this.stages.reduce((events, stage) => events.flatMap(stage), [event]);
  }
}
