// This module turns a run's events into spans. The same events always give the same spans, so a retry, a replay or
// another dispatcher sends the ids that the first attempt had.
import {
  addUsage,
  ATTEMPT_EVENT,
  emptyRun,
  endingOf,
  isObject,
  keyText,
  numberOf,
  SPAN_EVENT,
  Spans,
  type Envelope,
  type JsonObject,
  type RunView,
  type SpanView,
  type Usage,
} from '#libs/events';
import {
  appended,
  contentOf,
  describeModelCall,
  describeScope,
  failureOf,
  finishReasonOf,
  messageContent,
  nameOf,
  runAttributes,
  scopeContent,
  usageAttributes,
  type Failure,
  type RequestedCall,
  type TracedRun,
} from './attributes.js';
import { ModelOutput } from './model-output.js';
import { placeOf, ScopeTree, type Scope } from './scope-tree.js';
import { derivedId, SPAN_ID_LENGTH, TRACE_ID_LENGTH, validId, type Attributes, type Span } from './span.js';

const ENDS_SPAN =
  /^((tool|step|turn|delegation)\.(completed|failed|cancelled|sealed)|run\.(completed|failed|cancelled)|llm\.generation)$/;
const MODEL_OUTPUT = /^(text\.delta|reasoning\.(started|delta)|message\.(started|completed)|tool\.input\.started)$/;

// These bound the memory that one run takes.
const MOST_OPEN = 10_000;
const MOST_OPEN_WITH_CONTENT = 1_000;
const MOST_OPEN_CONTENT = 8 * 1024 * 1024;
const MOST_SPAN_EVENTS = 32;
const MOST_REQUESTED_CALLS = 8;
const KEPT_CLOSED = 256;

/** Whether an event of this type can complete a span. Only those are owed to an `otlp` endpoint. */
export function endsSpan(type: string): boolean {
  return ENDS_SPAN.test(type) || ATTEMPT_EVENT.test(type);
}

interface Ending {
  status: string;
  time: number;
  failure?: Failure;
  usage?: Attributes;
}

/** An event, with the fields that are read of every one. */
interface Read extends Envelope<string, JsonObject> {
  time: number;
}

export class RunTracer {
  /** The agent's name, once the run has given it. */
  agent: string | undefined;
  private tree!: ScopeTree;
  /** Tells which start an event belongs to, as the run's view does. It is given no content. */
  private pairing = new Spans([], () => undefined);
  private readonly totals: RunView = { ...emptyRun };
  /** Sets this run's ids apart from those of a deleted run, or another tenant's, with the same id. */
  private seed = '';
  /** Fixed by the first event that names a trace, or else by the first span that is sent. */
  private traceId: string | undefined;
  /** The span of another service that the run was started under. */
  private remoteParent: string | undefined;
  /** The tools that began since the last call to a model. */
  private newTools: Scope[] = [];
  /** The sum of the open scopes' `counted`. */
  private openContent = 0;
  /** The latest attempt. It has a `start` until it has ended. */
  private attempt: { number: number; start?: number } = { number: 1 };
  private answerAtCheckpoint: string | undefined;

  /** `run` may be replaced when the run's labels change. */
  constructor(
    public run: TracedRun,
    private readonly withContent: boolean,
  ) {}

  /** Takes in the run's next event, and gives the spans that it ends. */
  add(envelope: Envelope): Span[] {
    const data = isObject(envelope.data) ? envelope.data : {};
    const event = { ...envelope, data, time: Date.parse(envelope.timestamp) };
    const { type } = event;
    this.traceId ??= validId(TRACE_ID_LENGTH, event.context?.trace_id);
    if (!this.seed) this.begin(event);
    if (MODEL_OUTPUT.test(type)) this.noteOutput(event);

    const [, kind, phase] = SPAN_EVENT.exec(type) ?? [];
    if (kind) return this.addToScope(kind as SpanView['kind'], phase!, event);
    if (type === 'llm.generation') return [this.modelCall(event)];
    const ending = endingOf(type);
    // A run with a single attempt needs no span for it.
    const lastAttempt = ending && this.attempt.number > 1 ? this.attemptSpan(ending, event) : [];
    if (ending) return [...lastAttempt, ...this.end(this.tree.root, ending, event)];
    if (ATTEMPT_EVENT.test(type)) return this.changeAttempt(event);

    if (type === 'run.started') this.noteStart(event);
    else if (type === 'message.received') this.notePrompt(event);
    else if (type === 'error.reported') this.noteError(event);
    else if (type === 'step.retracted') this.noteRetraction(event);
    else if (type === 'checkpoint') this.answerAtCheckpoint = this.tree.root.answer;
    return [];
  }

  /** Roughly the bytes that it holds. */
  get size(): number {
    return this.openContent + 1024 * (this.pairing.list.items.length + 1);
  }

  private get hasRoom(): boolean {
    return this.openContent < MOST_OPEN_CONTENT;
  }

  /** Call it after changing the text that a scope holds. */
  private recount(scope: Scope): void {
    const { input = '', output = '', answer = '', modelOutput, events, counted = 0 } = scope;
    scope.counted = input.length + output.length + answer.length + (modelOutput?.size ?? 0) + 1024 * events.length;
    this.openContent += scope.counted - counted;
  }

  private begin(event: Read): void {
    this.seed = `${keyText(this.run.key)}\n${event.id}`;
    this.attempt.start = event.time;
    const context = event.type === 'run.started' ? event.context : undefined;
    const spanId = this.givenSpanId(context) ?? derivedId(SPAN_ID_LENGTH, this.seed);
    if (this.traceId) this.remoteParent = validId(SPAN_ID_LENGTH, context?.parent_span_id);
    const times = { start: event.time, innerEnd: event.time };
    this.tree = new ScopeTree({
      kind: 'run',
      sequence: 0,
      place: placeOf(context),
      spanId,
      ...times,
      open: true,
      events: [],
    });
  }

  /** The publisher's own id is kept, so that spans which it made under `run.traceparent` find their parent. */
  private givenSpanId(context: Envelope['context']): string | undefined {
    return this.traceId && context?.trace_id === this.traceId ? validId(SPAN_ID_LENGTH, context.span_id) : undefined;
  }

  private addToScope(kind: SpanView['kind'], phase: string, event: Read): Span[] {
    const { data } = event;
    // Beyond the limit a span is known by its ending alone.
    if (this.tree.open.size >= MOST_OPEN && !endsSpan(event.type)) return [];
    const name = nameOf(data.name ?? data.agent);
    const callId = nameOf(data.tool_call_id);
    const paired = this.pairing.add(kind, phase, event, { name, tool_call_id: callId });
    if (!paired) return [];
    const scope = this.tree.open.get(paired.sequence) ?? this.openScope(kind, callId, event);
    scope.name ??= name;
    if (this.withContent && ((this.hasRoom && this.tree.open.size <= MOST_OPEN_WITH_CONTENT) || endsSpan(event.type))) {
      if (phase === 'input.delta') scope.input = appended(scope.input, data.text);
      else if (phase === 'output.delta') scope.output = appended(scope.output, data.text);
      scope.input = contentOf(data.arguments ?? data.input ?? data.task) ?? scope.input;
      scope.output = contentOf(data.result ?? data.output) ?? scope.output;
      this.recount(scope);
    }
    if (paired.status === 'running') return [];
    const spans = this.end(scope, paired.status, event);
    this.trimPairing(spans.length > 1);
    return spans;
  }

  private openScope(kind: SpanView['kind'], callId: string | undefined, event: Read): Scope {
    const { sequence, time } = event;
    const place = placeOf(event.context);
    const parent = this.tree.parentFor(kind, place);
    const given = this.tree.hasNewId(place) ? this.givenSpanId(event.context) : undefined;
    const ids = { traceId: this.traceIdUnder(parent, sequence), spanId: given ?? this.spanIdAt(sequence) };
    const scope = {
      kind,
      sequence,
      place,
      parent,
      callId,
      ...ids,
      start: time,
      innerEnd: time,
      open: true,
      events: [],
    };
    this.tree.add(scope);
    if (kind === 'tool' && this.newTools.push(scope) > MOST_REQUESTED_CALLS) this.newTools.shift();
    return scope;
  }

  /** Drops most of the closed spans, when there are many or some were closed without an event of their own. */
  private trimPairing(closedOthers: boolean): void {
    const { items } = this.pairing.list;
    if (!closedOthers && items.length < 2 * (this.tree.open.size + KEPT_CLOSED)) return;
    const kept = items.filter(({ status, sequence }, at) =>
      status === 'running' ? this.tree.open.has(sequence) : at >= items.length - KEPT_CLOSED,
    );
    this.pairing = new Spans(kept, () => undefined);
  }

  /** Ends the attempt and what it left open. A takeover also begins the next. */
  private changeAttempt(event: Read): Span[] {
    const { type, data, time } = event;
    const { root } = this.tree;
    const spans = this.tree.openInside(root).map((inner) => this.finish(inner, { status: 'interrupted', time }));
    this.trimPairing(true);
    const status = type === 'run.resumed' ? 'interrupted' : type === 'run.suspended' ? 'suspended' : 'failed';
    spans.push(...this.attemptSpan(status, event));
    if (type !== 'run.resumed') return spans;
    this.attempt = { number: numberOf(data.attempt) ?? this.attempt.number + 1, start: time };
    root.modelOutput = root.reportedFailure = undefined;
    this.setAnswer(root, this.answerAtCheckpoint);
    return spans;
  }

  /** Nothing if the attempt has ended already. */
  private attemptSpan(status: string, { sequence, data, time }: Read): Span[] {
    const { number, start } = this.attempt;
    if (start === undefined) return [];
    this.attempt = { number };
    const { root } = this.tree;
    const failure = status === 'failed' ? failureOf(data.error) : undefined;
    const span = this.placed(root, this.traceIdUnder(root, sequence), failure, {
      spanId: this.spanIdAt(sequence),
      name: `attempt ${number}`,
      kind: 'internal',
      start,
      end: Math.max(time, start),
      events: [],
      attributes: { 'runfeed.kind': 'attempt', 'runfeed.status': status, 'runfeed.attempt': number },
    });
    return [span];
  }

  /** Ends a scope, after whatever cannot outlast it. */
  private end(scope: Scope, status: string, { data, time }: Read): Span[] {
    const { kind } = scope;
    const failure = status === 'failed' ? failureOf(data.error) : undefined;
    // A failed tool's message is often its output again.
    if (failure && kind === 'tool' && !this.withContent && (data.result ?? data.output) != null) failure.message = '';
    const endsAllInside = kind === 'run' || (kind === 'turn' && (status !== 'completed' || this.run.session));
    const leftOpen = endsAllInside ? this.tree.openInside(scope) : [];
    const unfinished = { status: status === 'completed' ? 'unfinished' : status, time, failure };
    const spans = leftOpen.map((inner) => this.finish(inner, unfinished));

    // Events that are published together without timestamps all get about the same one, so the duration tells more.
    const duration = durationOf(data) ?? 0;
    if (time - scope.start <= duration / 2) scope.start = time - duration;
    if (this.withContent && kind === 'run') scope.output = contentOf(data.output);
    const usage = kind === 'run' || kind === 'turn' ? this.newUsage(kind, data) : undefined;
    return [...spans, this.finish(scope, { status, time, failure, usage })];
  }

  private finish(scope: Scope, { status, time, failure, usage }: Ending): Span {
    const { kind, start } = scope;
    const { name, attributes } = describeScope(
      kind,
      scope.name ?? (kind === 'turn' ? this.agent : undefined),
      scope.callId,
    );
    const span = this.placed(scope.parent, scope.traceId, failure, {
      spanId: scope.spanId,
      name,
      kind: 'internal',
      start,
      end: Math.max(time, start, scope.innerEnd),
      events: scope.events,
      attributes: {
        ...attributes,
        ...usage,
        ...scopeContent(kind, scope.input, scope.output ?? scope.answer),
        'runfeed.kind': kind,
        'runfeed.status': status,
        'runfeed.retracted': scope.retracted,
      },
    });
    scope.start = span.start;
    this.tree.close(scope);
    this.recount(scope);
    return span;
  }

  private modelCall({ sequence, data, time, context }: Read): Span {
    const parent = this.tree.around(placeOf(context));
    const output = parent.modelOutput?.take(nameOf(context?.message_id));
    this.recount(parent);
    const duration = durationOf(data);
    const finishReason = finishReasonOf(data);
    const brokeOff = finishReason === undefined || finishReason === 'error';
    let failure = data.error == null ? undefined : failureOf(data.error);
    if (brokeOff) failure ??= parent.reportedFailure ?? (finishReason ? failureOf(undefined) : undefined);
    parent.reportedFailure = undefined;

    const calls = this.takeRequestedCalls(parent);
    const prompt = (): string | undefined => contentOf(data.input ?? data.prompt ?? data.messages);
    const answer = (): string | undefined => output?.text || contentOf(data.output ?? data.text);
    const content = this.withContent && messageContent(prompt(), answer(), calls, finishReason ?? 'stop');
    const { name, attributes } = describeModelCall(data);
    return this.placed(parent, this.traceIdUnder(parent, sequence), failure, {
      spanId: this.spanIdAt(sequence),
      name,
      kind: 'client',
      start: duration === undefined ? Math.min(output?.start ?? time, time) : time - duration,
      end: time,
      events: [],
      attributes: { ...attributes, ...this.newUsage('llm', data), ...content, 'runfeed.kind': 'model' },
    });
  }

  private takeRequestedCalls(parent: Scope): RequestedCall[] {
    const requested = this.newTools.filter((tool) => tool.open && tool.parent === parent);
    this.newTools = this.newTools.filter((tool) => tool.open && tool.parent !== parent);
    return requested.map(({ callId, name, input }) => ({ id: callId, name, arguments: input }));
  }

  /** Completes a span with its trace, its parent and what every span has, and widens the parent to hold it. */
  private placed(
    parent: Scope | undefined,
    ownTraceId: string | undefined,
    failure: Failure | undefined,
    span: Omit<Span, 'traceId'>,
  ): Span {
    // A parent that has been sent can no longer be widened.
    if (parent && !parent.open) span.start = Math.min(Math.max(span.start, parent.start), span.end);
    else if (parent) {
      parent.start = Math.min(parent.start, span.start);
      parent.innerEnd = Math.max(parent.innerEnd, span.end);
    }
    this.traceId ??= derivedId(TRACE_ID_LENGTH, this.seed);
    const beginsTrace = ownTraceId !== parent?.traceId;
    return {
      ...span,
      traceId: ownTraceId ?? this.traceId,
      parentSpanId: beginsTrace ? undefined : (parent?.spanId ?? this.remoteParent),
      attributes: {
        'runfeed.attempt': this.attempt.number > 1 ? this.attempt.number : undefined,
        ...span.attributes,
        ...runAttributes(this.run),
        'error.type': failure?.type,
      },
      errorMessage: failure?.message,
    };
  }

  /** A session may never end, so its root may never be sent. Each span directly under it begins a trace instead. */
  private traceIdUnder(parent: Scope, sequence: number): string | undefined {
    const beginsTrace = this.run.session && parent === this.tree.root;
    return beginsTrace ? derivedId(TRACE_ID_LENGTH, this.seed, sequence) : parent.traceId;
  }

  private spanIdAt(sequence: number): string {
    return derivedId(SPAN_ID_LENGTH, this.seed, sequence);
  }

  /** Receivers add up a trace's tokens, so an ending that repeats earlier counts gets none. */
  private newUsage(source: NonNullable<RunView['usage_source']>, data: JsonObject): Attributes {
    const { usage: before, usage_source: counted } = this.totals;
    addUsage(this.totals, source, data);
    const usage = { ...this.totals.usage };
    if (this.totals.usage === before || (counted === 'turn' && source === 'run')) return {};
    if (counted === source) for (const field of Object.keys(usage) as (keyof Usage)[]) usage[field] -= before[field];
    return usageAttributes(usage);
  }

  private noteStart({ data }: Read): void {
    const { root } = this.tree;
    root.name = this.agent ??= nameOf(data.agent);
    if (this.withContent) root.input ??= contentOf(data.input);
  }

  private noteOutput({ type, data, time, context }: Read): void {
    const scope = this.tree.around(placeOf(context));
    if (!scope.open || (data.role ?? 'assistant') !== 'assistant') return;
    const said = { piece: type === 'text.delta' && data.text, whole: type === 'message.completed' && data.text };
    scope.modelOutput ??= new ModelOutput();
    const text = scope.modelOutput.add(nameOf(context?.message_id), time, this.withContent && this.hasRoom ? said : {});
    if (!text || !(said.piece || said.whole)) return;
    this.recount(scope);
    this.setAnswer(scope, text);
  }

  private setAnswer(scope: Scope, text: string | undefined): void {
    for (const agent of agentsAround(scope)) {
      agent.answer = text;
      this.recount(agent);
    }
  }

  private notePrompt({ data, context }: Read): void {
    if (!this.withContent || !this.hasRoom) return;
    for (const agent of agentsAround(this.tree.around(placeOf(context)))) {
      agent.input ??= contentOf(data.text ?? data.content);
      this.recount(agent);
    }
  }

  private noteError({ data, time, context }: Read): void {
    const scope = this.tree.around(placeOf(context));
    const { type, message } = (scope.reportedFailure = failureOf(data.error));
    if (!scope.open || !this.hasRoom || scope.events.length >= MOST_SPAN_EVENTS) return;
    scope.events.push({
      name: 'exception',
      time,
      attributes: { 'exception.type': type, 'exception.message': message },
    });
    this.recount(scope);
  }

  private noteRetraction({ context, data }: Read): void {
    let scope = this.tree.around(placeOf(context));
    while (
      data.outermost === true &&
      scope.parent?.kind === 'step' &&
      scope.parent.place.span_id === scope.place.span_id
    )
      scope = scope.parent;
    if (scope.kind === 'step') scope.retracted = true;
    scope.modelOutput = undefined;
    this.recount(scope);
    this.setAnswer(scope, undefined);
  }
}

/** The run, turns or delegation that a message in this scope is to or from. One inside a tool is the tool's own. */
function* agentsAround(scope: Scope): Generator<Scope> {
  for (let outer: Scope | undefined = scope; outer && outer.kind !== 'tool'; outer = outer.parent) {
    if (outer.kind !== 'step' && outer.open) yield outer;
    if (outer.kind === 'delegation') return;
  }
}

function durationOf(data: JsonObject): number | undefined {
  const duration = numberOf(data.duration_ms ?? (isObject(data.metadata) ? data.metadata.duration_ms : undefined));
  return duration !== undefined && duration >= 0 && Number.isFinite(duration) ? duration : undefined;
}
