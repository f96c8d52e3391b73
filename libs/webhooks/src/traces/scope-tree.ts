// This module works out how a run's steps, tools, turns and delegations nest. Each of those, and the run, is a scope.
import type { EventContext } from '#libs/events';
import type { Failure, ScopeKind } from './attributes.js';
import type { ModelOutput } from './model-output.js';
import type { SpanEvent } from './span.js';

/** Output may name a scope as its parent after that has closed. */
const REMEMBERED_CLOSED = 1_000;

/** A span that is being built. */
export interface Scope {
  kind: ScopeKind;
  /** Of its first event. */
  sequence: number;
  /** Those of the fields of that event's context that place it. */
  place: Place;
  parent?: Scope;
  /** Nothing if it is in the run's trace. */
  traceId?: string;
  spanId: string;
  name?: string;
  callId?: string;
  start: number;
  /** The latest end of the spans inside it. */
  innerEnd: number;
  open: boolean;
  retracted?: true;
  events: SpanEvent[];
  input?: string;
  output?: string;
  /** The latest message of the agent inside it. */
  answer?: string;
  /** What a model has put out directly inside it, until an `llm.generation` sums that up. */
  modelOutput?: ModelOutput;
  reportedFailure?: Failure;
  /** Roughly the characters of its content and events. */
  counted?: number;
}

const PLACE_FIELDS = ['span_id', 'parent_span_id', 'turn_id', 'node', 'agent'] as const;
export type Place = Pick<EventContext, (typeof PLACE_FIELDS)[number]>;

export function placeOf(context: EventContext | undefined): Place {
  const place: Place = {};
  for (const field of PLACE_FIELDS) {
    const value = context?.[field];
    if (typeof value === 'string' || typeof value === 'number') place[field] = String(value).slice(0, 256);
  }
  return place;
}

export class ScopeTree {
  /** By the sequence of their first events, oldest first. The root is not among them. */
  readonly open = new Map<number, Scope>();
  /** The open scopes that are not tools, oldest first. */
  private readonly containers: Scope[] = [];
  /** The scope that each `span_id` names. A piped stream's steps and tools only repeat the id of the scope around them. */
  private readonly owners = new Map<string, Scope>();
  private readonly toolsByCallId = new Map<string, Scope>();
  private readonly closed: Scope[] = [];

  constructor(readonly root: Scope) {
    if (root.place.span_id) this.owners.set(root.place.span_id, root);
  }

  /** Whether a scope that begins here is the first to have its `span_id`. */
  hasNewId({ span_id }: Place): boolean {
    return span_id !== undefined && !this.owners.has(span_id);
  }

  /** The scope that an event happened in. */
  around(place: Place): Scope {
    // A subagent's output names the tool call that started it.
    const caller = this.toolsByCallId.get(place.parent_span_id ?? '');
    const named = this.owners.get(place.span_id ?? '');
    if (caller && caller.sequence > (named?.sequence ?? 0)) return caller;
    const owner = named ?? this.owners.get(place.parent_span_id ?? '');
    const id = owner?.place.span_id;
    const agrees = (scope: Scope, field: keyof Place): boolean =>
      place[field] === undefined || scope.place[field] === undefined || place[field] === scope.place[field];
    // Where ids do not tell, the scope that began last is the innermost, unless it is of another turn, node or agent.
    const inner = this.containers.findLast(
      (scope) =>
        scope.place.span_id === id && agrees(scope, 'turn_id') && agrees(scope, 'node') && agrees(scope, 'agent'),
    );
    const turn = (): Scope | undefined =>
      this.containers.findLast((scope) => scope.kind === 'turn' && scope.place.turn_id === (place.turn_id ?? null));
    return inner ?? owner ?? turn() ?? this.root;
  }

  /** The parent of a scope that begins here. */
  parentFor(kind: ScopeKind, place: Place): Scope {
    const around = this.around(place);
    const repeatsClosedScope = !around.open && around.kind === kind && around.place.span_id === place.span_id;
    return (repeatsClosedScope && around.parent) || around;
  }

  add(scope: Scope): void {
    this.open.set(scope.sequence, scope);
    if (this.hasNewId(scope.place)) this.owners.set(scope.place.span_id!, scope);
    if (scope.kind !== 'tool') this.containers.push(scope);
    else if (scope.callId) this.toolsByCallId.set(scope.callId, scope);
  }

  close(scope: Scope): void {
    scope.open = false;
    scope.input = scope.output = scope.answer = scope.modelOutput = undefined;
    scope.events = [];
    if (!this.open.delete(scope.sequence)) return;
    if (scope.kind !== 'tool') this.containers.splice(this.containers.lastIndexOf(scope), 1);
    if (this.closed.push(scope) > REMEMBERED_CLOSED) this.forget(this.closed.shift()!);
  }

  /** The open scopes inside this one, children before their parents. */
  openInside(ancestor: Scope): Scope[] {
    const isInside = (scope: Scope): boolean => {
      let outer = scope.parent;
      while (outer && outer.sequence > ancestor.sequence) outer = outer.parent;
      return outer === ancestor;
    };
    const scopes = [...this.open.values()].reverse();
    return ancestor === this.root ? scopes : scopes.filter(isInside);
  }

  private forget(scope: Scope): void {
    const { callId = '', place } = scope;
    if (this.owners.get(place.span_id ?? '') === scope) this.owners.delete(place.span_id!);
    if (this.toolsByCallId.get(callId) === scope) this.toolsByCallId.delete(callId);
  }
}
