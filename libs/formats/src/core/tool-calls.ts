// This module gives tool calls the ids and the order that some formats require on output.
import { parseJson, stringifyJson, type JsonObject } from '#libs/events';
import type { Outgoing } from './format.js';
import { GrowingSet } from './growing-set.js';
import { implied } from './texts.js';
import { asId, asText, objectOf } from './values.js';

interface Call {
  /** The id that its events have, if they have one. */
  key: string;
  id: string;
  name: string;
  /** `cut` is in place of `running`, for a call whose input never became whole. */
  phase: 'new' | 'input' | 'running' | 'cut' | 'over';
  /** Its input was announced to come in pieces, so that none means that they are missing. */
  isStreamed?: boolean;
  /** Of its input's deltas. */
  text: string;
  /** An earlier attempt began it, and the current one has not taken it up. */
  isInterrupted?: boolean;
}

export const INPUT_INCOMPLETE = {
  message: 'The model stopped before the input of this call was whole.',
  code: 'input_incomplete',
};
/** Some tools take free text, which is told from broken JSON by how it begins. */
const BEGINS_AS_JSON = /^\s*(\{\s*("|$)|\[\s*(["{]|$))/;

/** Arguments that came as text: their value if it is JSON, otherwise the text. */
export function argumentsOf(text: string): unknown {
  try {
    return text === '' ? {} : parseJson(text);
  } catch {
    return text;
  }
}

/** Gives every tool call an id, and the order `tool.input.started`, deltas, `tool.input.completed`, its outcome. */
export class ToolCalls {
  /** The unfinished calls by key, oldest first. */
  private readonly calls = new Map<string, Call>();
  private readonly byName = new Map<string, Set<string>>();
  /** Of every call so far. */
  private readonly keys = new GrowingSet();
  private madeUp = 0;
  /** How many calls had begun at the last checkpoint, and those that were unfinished. */
  private checkpoint = { count: 0, calls: [] as Call[] };
  /** The places among `keys` of the calls that a takeover withdrew. The next attempt may use each id once more. */
  private withdrawn = { from: 0, to: 0, reused: new Set<string>() };

  /** With `inputIsText`, arguments travel only as deltas, and an outcome needs no call before it. */
  constructor(private readonly inputIsText: boolean) {}

  /** Nothing for an event that is not about a tool call. */
  take(event: Outgoing): Outgoing[] | undefined {
    switch (event.type) {
      case 'tool.input.started':
      case 'tool.started':
        return this.start(event, this.find(event, true));
      case 'tool.input.delta':
        return this.grow(event, this.find(event));
      case 'tool.input.completed': {
        if (!event.source) return this.endInput(event, this.find(event), event.data.arguments);
        const events = this.completeInput(event, this.find(event), event.data.arguments);
        return events.length > 0 ? [...events.slice(0, -1), event] : events;
      }
      case 'tool.completed':
      case 'tool.failed':
        return this.finish(event, this.find(event));
      default:
        return undefined;
    }
  }

  /** The id under which a running call was written. To ask about a call takes it up, like any event of it. */
  runningId(key: unknown): string | undefined {
    const call = this.calls.get(asText(key));
    if (call) call.isInterrupted = false;
    return call?.phase === 'running' ? call.id : undefined;
  }

  hasBegun(id: unknown): boolean {
    return this.keys.has(asText(id));
  }

  /** Whether the call has its outcome, or was withdrawn. */
  hasEnded(id: string): boolean {
    return this.keys.has(id) && !this.calls.has(id);
  }

  get areUnfinished(): boolean {
    return this.calls.size > 0;
  }

  /** How many calls have begun so far. */
  get count(): number {
    return this.keys.size;
  }

  /** Drops the calls after the first `count`, so that nothing more is written about them. */
  dropAfter(count: number): void {
    for (const key of [...this.calls.keys()]) if (this.keys.placeOf(key) >= count) this.forget(key);
    this.checkpoint.calls = this.checkpoint.calls.filter(({ key }) => this.keys.placeOf(key) < count);
  }

  noteCheckpoint(): void {
    this.checkpoint = { count: this.count, calls: [...this.calls.values()].map((call) => ({ ...call })) };
  }

  /** The calls that were unfinished at the checkpoint are so again, since the next attempt may finish them. */
  goBackToCheckpoint(): void {
    for (const key of [...this.calls.keys()]) this.forget(key);
    for (const call of this.checkpoint.calls)
      this.remember({ ...call, phase: this.inputIsText ? 'running' : call.phase, isInterrupted: true });
    // Arguments that travel as text would be added to those of the withdrawn call.
    if (!this.inputIsText) this.withdrawn = { from: this.checkpoint.count, to: this.count, reused: new Set() };
  }

  /** Gives an outcome to the calls that no later attempt took up. */
  failInterrupted(event: Outgoing): Outgoing[] {
    const error = { message: 'The call was interrupted.' };
    return [...this.calls.values()]
      .filter(({ isInterrupted, phase }) => isInterrupted && phase === 'running')
      .flatMap((call) => this.finish(implied(event, 'tool.failed', { error }), call));
  }

  /** Ends the inputs that are still open. */
  completeInputs(event: Outgoing): Outgoing[] {
    const calls = [...this.calls.values()].sort((a, b) => this.keys.placeOf(a.key) - this.keys.placeOf(b.key));
    return calls.flatMap((call) => {
      const events = call.phase === 'input' ? this.endInput(event, call) : [];
      if (call.phase !== 'cut' || !this.inputIsText) return events;
      // Such a client runs the calls that have no outcome.
      return [...events, ...this.finish(implied(event, 'tool.failed', { error: INPUT_INCOMPLETE }), call)];
    });
  }

  private start(event: Outgoing, call: Call): Outgoing[] {
    const whole = event.type === 'tool.started' && event.data.arguments !== undefined;
    call.isStreamed = event.type === 'tool.input.started';
    if (!event.source) return whole ? this.endInput(event, call, event.data.arguments) : this.begin(event, call);
    call.phase = event.type === 'tool.started' && !this.inputIsText ? 'running' : 'input';
    return [event];
  }

  private begin(event: Outgoing, call: Call): Outgoing[] {
    if (call.phase !== 'new') return [];
    call.phase = 'input';
    return [about(event, call, 'tool.input.started', { name: call.name })];
  }

  private grow(event: Outgoing, call: Call): Outgoing[] {
    const begun = this.begin(event, call);
    if (call.phase !== 'input') return [];
    const text = asText(event.data.text);
    call.text += text;
    return [...begun, event.source ? event : about(event, call, event.type, { text })];
  }

  /** A client runs a call once its input is complete, so half an input fails, or stays open until the call's outcome. */
  private endInput(event: Outgoing, call: Call, given?: unknown): Outgoing[] {
    if (hasWholeInput(event, call, given)) return this.completeInput(event, call, given);
    const events = this.begin(event, call);
    if (call.phase !== 'input') return [];
    call.phase = 'cut';
    const data = { name: call.name, arguments: given ?? call.text, error: INPUT_INCOMPLETE };
    return this.inputIsText ? events : [...events, about(event, call, 'tool.input.failed', data)];
  }

  private completeInput(event: Outgoing, call: Call, given?: unknown): Outgoing[] {
    const events = this.begin(event, call);
    if (call.phase !== 'input' && call.phase !== 'cut') return [];
    const input = typeof given === 'string' ? argumentsOf(given) : (given ?? argumentsOf(call.text));
    if (this.inputIsText && call.text === '' && !event.source)
      events.push(about(event, call, 'tool.input.delta', { text: stringifyJson(input) }));
    [call.phase, call.text] = ['running', ''];
    const data = this.inputIsText ? {} : { name: call.name, arguments: input };
    return [...events, about(event, call, 'tool.input.completed', data)];
  }

  private finish(event: Outgoing, call: Call): Outgoing[] {
    const { source, type, data } = event;
    if (!source && call.phase === 'over') return [];
    const standsAlone = source && (this.inputIsText || call.phase !== 'new' || 'arguments' in data);
    const input = standsAlone ? [] : this.endInput(event, call, data.arguments);
    if (call.phase === 'cut' && this.inputIsText) input.push(about(event, call, 'tool.input.completed', {}));
    if (!standsAlone || call.phase !== 'input' || !this.inputIsText) this.forget(call.key);
    const outcome = type === 'tool.failed' ? { error: data.error ?? 'The tool failed.' } : { result: data.result };
    return [...input, source ? event : about(event, call, type, outcome)];
  }

  /** Without an id, an event is about the oldest unfinished call of its name. */
  private find({ data, run_id, source }: Outgoing, starting = false): Call {
    const [id, name] = [asId(data.tool_call_id), asId(data.name)];
    const known = id ? this.calls.get(id) : starting ? undefined : this.oldest(name);
    if (known) return Object.assign(known, { isInterrupted: false });
    const isOver = !!id && this.keys.has(id) && !this.reuse(id);
    if (isOver && !starting) return { key: id, id, name: name ?? 'tool', phase: 'over', text: '' };
    const unique = id && (source || !isOver) ? id : `${run_id}-call-${++this.madeUp}`;
    const call: Call = { key: id ?? unique, id: unique, name: name ?? 'tool', phase: 'new', text: '' };
    this.forget(call.key);
    this.keys.add(call.key);
    return this.remember(call);
  }

  /** Takes the id of a withdrawn call, if it is free. */
  private reuse(key: string): boolean {
    const { from, to, reused } = this.withdrawn;
    const place = this.keys.placeOf(key);
    if (place < from || place >= to || reused.has(key)) return false;
    reused.add(key);
    return true;
  }

  private remember(call: Call): Call {
    this.calls.set(call.key, call);
    this.byName.set(call.name, (this.byName.get(call.name) ?? new Set<string>()).add(call.key));
    return call;
  }

  private oldest(name: string | undefined): Call | undefined {
    const [key] = name === undefined ? this.calls.keys() : (this.byName.get(name) ?? []);
    return key === undefined ? undefined : this.calls.get(key);
  }

  private forget(key: string): void {
    const call = this.calls.get(key);
    if (!call) return;
    this.calls.delete(key);
    const namesakes = this.byName.get(call.name)!;
    namesakes.delete(key);
    if (namesakes.size === 0) this.byName.delete(call.name);
  }
}

function hasWholeInput({ type, data }: Outgoing, { phase, text, isStreamed }: Call, given: unknown): boolean {
  if (type === 'tool.failed' && objectOf(data.error).code === INPUT_INCOMPLETE.code) return false;
  if (given != null) return typeof given !== 'string' || !isBrokenJson(given);
  if (phase === 'cut') return false;
  if (type === 'tool.input.completed' || type === 'tool.completed') return !isBrokenJson(text);
  // No event says that the input is over, so only its own form can.
  return text === '' ? !isStreamed : argumentsOf(text) !== text;
}

function isBrokenJson(text: string): boolean {
  return BEGINS_AS_JSON.test(text) && argumentsOf(text) === text;
}

function about(event: Outgoing, { id }: Call, type: string, data: JsonObject): Outgoing {
  return implied(event, type, { tool_call_id: id, ...data });
}
