/** Reads a request's filters and format, and applies them to events. */
import {
  compileFilter,
  joinDeltas,
  selectionFrom,
  typesOf,
  withAliases,
  type EventFilter,
  type FilterSpec,
  type StoredEvent,
} from '#libs/events';
import { Encoder, formatNamed, OUTPUT_FORMATS, isStateful, type OutputFormat, type RecordFilter } from '#libs/formats';
import type { Query } from '../http/query.js';
import { refuseMisplaced } from './format-parameters.js';

/** Which of a run's events a reader wants, whether joined, and in which format. */
export class View {
  /** Equal for views that give the same events. Stateful views share nothing, and do not use it. */
  readonly key: string;
  /** Milliseconds; 0 asks for every delta as it was published. */
  readonly coalesce: number | undefined;
  /** A poll may end at any time, so it holds no delta back. */
  readonly isPoll: boolean;
  /** Nothing for the native one. */
  readonly format: OutputFormat | undefined;
  /** Nothing if every type is wanted. */
  readonly filter: EventFilter | undefined;
  private readonly choice: FilterSpec | undefined;
  private readonly keeps: RecordFilter | undefined;

  constructor(
    private readonly query: Query,
    format = formatNamed(query.text('format')),
  ) {
    refuseMisplaced(query, format);
    this.keeps = format?.recordFilter?.(query);
    const types = wantedTypes(query);
    const excluded = query.list('exclude');
    const exclude = excluded && withAliases(excluded);
    this.choice = types || exclude ? { types, exclude, lifecycle: true } : undefined;
    this.filter = this.choice && compileFilter(this.choice);
    this.coalesce = query.integer('coalesce', 0, 60_000);
    this.isPoll = query.text('poll') !== undefined;
    this.format = format;
    const plain = !this.filter && this.coalesce === undefined && !this.format;
    this.key = plain ? '' : JSON.stringify([types, exclude, this.coalesce, this.format?.name]);
  }

  inFormat(format: OutputFormat): View {
    return new View(this.query, format);
  }

  get isStateful(): boolean {
    return this.format !== undefined && isStateful(this.format);
  }

  /** Equal for views whose encoders remember the same. Nothing if there is no state, or it depends on the request. */
  get stateKey(): string | undefined {
    const { format, choice } = this;
    return format && this.isStateful && OUTPUT_FORMATS.includes(format)
      ? JSON.stringify([format.name, choice])
      : undefined;
  }

  /** For a view with a format. The encoder applies the filter itself. */
  encoder(): Encoder {
    return new Encoder(this.format!, this.choice, this.keeps);
  }

  /** `past` events are nobody's live view, so in the native format their deltas are joined unless the reader says otherwise. */
  joinsDeltas(past: boolean): boolean {
    return this.coalesce === undefined ? past && !this.format : this.coalesce > 0;
  }

  /** Applies `types`, `exclude` and `preset`, unless a foreign format's encoder does that, and joins deltas. */
  select(runId: string, events: readonly StoredEvent[], past = true): readonly StoredEvent[] {
    const filter = this.format ? undefined : this.filter;
    if (!this.joinsDeltas(past)) return filter ? events.filter(filter) : events;
    if (!filter) return joinDeltas(runId, events);
    // Even a hidden checkpoint keeps deltas apart, since a takeover withdraws only those after it.
    const joined = joinDeltas(
      runId,
      events.filter((event) => event.type === 'checkpoint' || filter(event)),
    );
    return joined.filter((event) => event.type !== 'checkpoint' || filter(event));
  }
}

/** `preset` takes what a run's `events` option does, and checks it. `types` takes any name, and adds to it. */
function wantedTypes(query: Query): string[] | undefined {
  const [preset, types] = [query.list('preset'), query.list('types')];
  if (!preset && !types) return undefined;
  return [...(preset ? typesOf(selectionFrom(preset)) : []), ...withAliases(types ?? [])];
}
