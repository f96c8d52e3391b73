/** Follows what has a start and an outcome: tool calls, steps, turns and delegations. */
import type { RunStatus } from '../event/envelope.js';
import { IndexedList } from './indexed-list.js';
import { firstAfter, type Withdrawal } from './retraction.js';
import type { FoldedEvent, SpanView } from './run-view.js';
import { amountOf, errorOf, stringOf, type Data } from './values.js';

/** Parses JSON, and keeps large numbers in its caller's own way. */
export type ParseJson = (text: string) => unknown;

type Kind = SpanView['kind'];

/** Matches the types of the events that are about a span, and captures its kind and their phase. */
export const SPAN_EVENT =
  /^(tool|step|turn|delegation)\.(started|completed|failed|cancelled|sealed|output|output\.delta|input\.(started|delta|completed))$/;

const RECENT_SPANS = 256;

export class Spans {
  readonly list: IndexedList<SpanView>;
  readonly #parse: ParseJson;
  /** The sequence at which each id first came. It is kept only once `keptBy` needs it. */
  #firstWithId?: Map<unknown, number>;

  constructor(spans: SpanView[], parse: ParseJson) {
    this.#parse = parse;
    this.list = new IndexedList(spans, ({ status, interrupted }) => status === 'running' || !!interrupted, keysOf);
  }

  /** `phase` is what follows the kind in the event's type. Gives the span, unless the event is a repeat. */
  add(kind: Kind, phase: string, event: FoldedEvent, data: Data): SpanView | undefined {
    const { sequence, timestamp } = event;
    const context = event.context ?? {};
    const givenId = data.tool_call_id ?? (kind === 'turn' ? context.turn_id : context.span_id);
    const id = stringOf(givenId ?? `#${sequence}`);
    const name = stringOf(data.name ?? data.agent ?? kind);
    let at = this.#find(kind, phase, id, name, data.tool_call_id != null);
    if (at === undefined && this.#repeatsOutcome(phase, data)) return undefined;
    if (at === undefined) {
      const { span_id, parent_span_id } = context;
      const place = { sequence, started_at: timestamp, span_id, parent_span_id };
      at = this.#append({ id, kind, name, status: 'running', input: data.input ?? data.task, ...place });
    }

    const span = Object.assign({}, this.list.items[at]);
    const piece = stringOf(data.text ?? '');
    if (span.interrupted) Object.assign(span, { status: 'running', interrupted: undefined, ended_at: undefined });
    span.last_sequence = sequence;
    if (span.name === kind) span.name = name;
    if (phase === 'input.started' || phase === 'input.delta') span.partial_input = (span.partial_input ?? '') + piece;
    else {
      span.input = this.#inputOf(span, data.arguments ?? (phase === 'started' ? data.input : undefined));
      span.partial_input = phase === 'input.completed' ? '' : undefined;
    }
    if (phase === 'output.delta') span.partial_output = (span.partial_output ?? '') + piece;
    span.output = data.result ?? data.output ?? span.output;

    this.list.replace(at, span);
    if (/^(completed|failed|cancelled|sealed)$/.test(phase))
      this.list.close(at, {
        status: phase === 'sealed' ? 'completed' : (phase as RunStatus),
        ended_at: timestamp,
        duration_ms: amountOf(data.duration_ms ?? Date.parse(timestamp) - Date.parse(span.started_at)),
        error: errorOf(data),
      });
    return this.list.items[at];
  }

  /** What is open ends as its run does, except that a tool which showed no sign of running has not completed. */
  close(ending: RunStatus, ended_at: string, unapproved = new Set<unknown>()): void {
    for (const at of [...this.list.find('all')].reverse()) {
      const span = this.list.items[at]!;
      const neverRan = span.kind === 'tool' && (span.output ?? span.partial_output) === undefined;
      const unfinished = unapproved.has(span.id) ? 'awaiting_approval' : 'cancelled';
      const status = neverRan && ending === 'completed' ? unfinished : ending;
      this.list.close(at, { status, ended_at, input: this.#inputOf(span), partial_input: undefined });
    }
  }

  /** Cancels what a takeover finds open, and what went on after `checkpoint`, whose outcome is withdrawn. */
  interrupt(ended_at: string, checkpoint = Infinity): void {
    this.list.items.forEach((span, at) => {
      const wentOn = (span.last_sequence ?? 0) > checkpoint;
      if (span.status !== 'running' && !wentOn) return;
      const outcome = wentOn && {
        output: undefined,
        partial_output: undefined,
        error: undefined,
        duration_ms: undefined,
      };
      const input = { input: this.#inputOf(span), partial_input: undefined };
      this.list.replace(at, { ...span, ...outcome, ...input, status: 'cancelled', interrupted: true, ended_at });
    });
  }

  /** Takes out the withdrawn spans, and gives them. */
  withdraw({ after, test }: Withdrawal): SpanView[] {
    const later = this.list.removeFrom(firstAfter(this.list.items, after));
    for (const { id, sequence } of later) if (this.#firstWithId?.get(id) === sequence) this.#firstWithId.delete(id);
    for (const span of later) if (!test(span)) this.#append(span);
    return later.filter(test);
  }

  /** Gives the test of whether a span with some id stays after the withdrawal. */
  keptBy({ after, test }: Withdrawal): (id: unknown) => boolean {
    const { items } = this.list;
    const first = (this.#firstWithId ??= new Map(items.map(({ id, sequence }) => [id, sequence] as const).reverse()));
    const later = items.slice(firstAfter(items, after));
    const kept = new Set<unknown>(later.filter((span) => !test(span)).map(({ id }) => id));
    return (id) => kept.has(id) || (first.get(id) ?? Infinity) <= after;
  }

  #append(span: SpanView): number {
    if (!this.#firstWithId?.has(span.id)) this.#firstWithId?.set(span.id, span.sequence);
    return this.list.add(span);
  }

  /** Some systems report a call's outcome from two layers. */
  #repeatsOutcome(phase: string, { tool_call_id }: Data): boolean {
    if (tool_call_id == null || (phase !== 'completed' && phase !== 'failed')) return false;
    const id = stringOf(tool_call_id);
    return this.list.items.slice(-RECENT_SPANS).some((span) => span.id === id && span.status === phase);
  }

  /** The open span that an event is about. Nothing if it begins one. */
  #find(kind: Kind, phase: string, id: string, name: string, hasCallId: boolean): number | undefined {
    const { list } = this;
    const withId =
      list.findLast(`${kind} ${id}`) ?? (hasCallId ? list.findLast(`interrupted ${kind} ${id}`) : undefined);
    if (hasCallId && withId !== undefined) return withId;
    const starts = phase === 'started';
    if (phase === 'input.started' || (starts && (hasCallId || kind !== 'tool'))) return undefined;
    if (!starts && withId !== undefined) return withId;
    // Some formats give no ids, or different ones to the start and the end.
    const group = hasCallId ? 'without id' : starts ? 'not started' : 'any';
    return list.findLast(`${group} ${kind} ${name}`);
  }

  /** Whole arguments replace those that came in pieces. Text that is not JSON stays text. */
  #inputOf(span: SpanView, whole?: unknown): unknown {
    const input = whole ?? (span.partial_input || undefined);
    if (span.kind !== 'tool' || typeof input !== 'string') return input ?? span.input;
    try {
      return this.#parse(input || '{}');
    } catch {
      return input;
    }
  }
}

/** A span is found by its id, or in each of its groups by its name. An event without a name has its kind as one. */
function keysOf({ kind, id, name, partial_input, interrupted }: SpanView): string[] {
  if (interrupted) return [`interrupted ${kind} ${id}`];
  const groups = ['any'];
  if (id.startsWith('#')) groups.push('without id');
  if (partial_input !== undefined) groups.push('not started');
  const keys = ['all', `${kind} ${id}`];
  for (const group of groups) {
    keys.push(`${group} ${kind} ${kind}`);
    if (name !== kind) keys.push(`${group} ${kind} ${name}`);
  }
  return keys;
}
