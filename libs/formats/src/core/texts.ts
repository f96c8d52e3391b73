// This module follows a run's open texts, for formats that write whole messages.
import { endingOf, stringifyJson, withdrawnBy, type JsonObject, type Place } from '#libs/events';
import type { Outgoing, StatefulStage } from './format.js';
import { withState } from './stage.js';
import { asText, given, objectOf, textOfBlocks } from './values.js';

const MESSAGE_FIELDS = ['turn_id', 'message_id', 'block_id', 'node', 'agent'];
const WHOLE_OF = new Map([
  ['text.delta', 'message.completed'],
  ['reasoning.delta', 'reasoning.completed'],
]);
const BEGINS = new Map([
  ['message.started', 'text.delta'],
  ['reasoning.started', 'reasoning.delta'],
]);
const DELTA_OF = new Map([...WHOLE_OF].map(([delta, whole]) => [whole, delta]));
export const TURN_ENDINGS = new Set(['turn.completed', 'turn.failed', 'turn.cancelled', 'turn.sealed']);

/** A retraction of an older step than these is taken as one of the latest. */
const REMEMBERED_SPANS = 256;
const SPAN_START = /^(step|turn|delegation|tool)\.started$/;

interface OpenText {
  type: string;
  context: JsonObject;
  text: string;
}

/** A stretch of an open text, from one span and with no step beginning in it. */
interface Piece {
  sequence: number;
  span_id?: string;
  start: number;
}

/** The texts that deltas have begun and nothing has completed, told apart as the transcript does. */
export class OpenTexts {
  private readonly open = new Map<string, OpenText & { order: number; pieces: Piece[] }>();
  /** The keys of the open texts under each of their `indexKeys`, so that closing one does not look at all. */
  private readonly index = new Map<string, Set<string>>();
  private begun = 0;
  private spans: Place[] = [];

  grow(event: Outgoing): string {
    const context = messageOf(event);
    const key = event.type + stringifyJson(context);
    let entry = this.open.get(key);
    if (!entry) {
      entry = { type: event.type, context, text: '', order: this.begun++, pieces: [] };
      this.open.set(key, entry);
      for (const name of indexKeys(entry)) this.index.set(name, (this.index.get(name) ?? new Set<string>()).add(key));
    }
    const [last, span_id] = [entry.pieces.at(-1), event.context?.span_id];
    if (!last || last.span_id !== span_id || last.sequence < (this.spans.at(-1)?.sequence ?? 0))
      entry.pieces.push({ sequence: event.sequence, span_id, start: entry.text.length });
    return (entry.text += asText(event.data.text));
  }

  /** Notes where spans begin, and takes what a retraction withdraws out of the open texts. */
  followSteps({ type, sequence, context }: Outgoing): void {
    const { span_id, parent_span_id } = context ?? {};
    const kind = SPAN_START.exec(type)?.[1] as Place['kind'] | undefined;
    if (kind) this.spans = [...this.spans.slice(1 - REMEMBERED_SPANS), { kind, sequence, span_id, parent_span_id }];
    if (type !== 'step.retracted') return;
    const isWithdrawn = withdrawnBy(span_id, this.spans);
    for (const [key, entry] of this.open) {
      const { text, pieces } = entry;
      [entry.text, entry.pieces] = ['', []];
      pieces.forEach((piece, at) => {
        if (isWithdrawn(piece)) return;
        entry.pieces.push({ ...piece, start: entry.text.length });
        entry.text += text.slice(piece.start, pieces[at + 1]?.start);
      });
      if (entry.pieces.length === 0) this.remove(key);
    }
  }

  /** Removes and gives the texts that agree with the event's ids, oldest first. */
  close(event?: Outgoing, type?: string): OpenText[] {
    const ids = Object.entries(event ? messageOf(event) : {});
    const agrees = ({ context }: OpenText): boolean =>
      ids.every(([field, id]) => context[field] === undefined || asText(context[field]) === asText(id));
    const types = type ? [type] : [...WHOLE_OF.keys()];
    const keys = types.flatMap((each) => this.candidates(each, ids)).filter((key) => agrees(this.open.get(key)!));
    return keys.map((key) => this.remove(key)).sort((a, b) => a.order - b.order);
  }

  /** The texts that agree with whichever of the ids leaves the fewest. */
  private candidates(type: string, ids: [string, unknown][]): string[] {
    const count = (names: string[]): number => names.reduce((sum, name) => sum + (this.index.get(name)?.size ?? 0), 0);
    const fewest = ids
      .map(([field, id]) => [indexKey(type, field, id), indexKey(type, field, undefined)])
      .reduce((best, names) => (count(names) < count(best) ? names : best), [type]);
    return fewest.flatMap((name) => [...(this.index.get(name) ?? [])]);
  }

  private remove(key: string): OpenText & { order: number } {
    const entry = this.open.get(key)!;
    this.open.delete(key);
    for (const name of indexKeys(entry)) {
      const keys = this.index.get(name)!;
      keys.delete(key);
      if (keys.size === 0) this.index.delete(name);
    }
    return entry;
  }
}

function indexKeys({ type, context }: OpenText): string[] {
  return [type, ...MESSAGE_FIELDS.map((field) => indexKey(type, field, context[field]))];
}

function indexKey(type: string, field: string, id: unknown): string {
  return id === undefined ? `${type} ${field}` : `${type} ${field}=${asText(id)}`;
}

export function messageOf({ context }: Outgoing): JsonObject {
  return given(Object.fromEntries(MESSAGE_FIELDS.map((field) => [field, context?.[field]])));
}

export function wholeText({ data }: Outgoing): string {
  return asText(data.text) || textOfBlocks(data.content);
}

/** An event that was never published, written just before `event`. */
export function implied(event: Outgoing, type: string, data: JsonObject, context = event.context): Outgoing {
  return { ...event, type, data, context, metadata: undefined, source: undefined };
}

/** For clients that read only tokens: a message that had none becomes one. */
export function messagesAsDeltas(): StatefulStage {
  const state = { texts: new OpenTexts() };
  return withState(state, (event) => {
    state.texts.followSteps(event);
    // Only that there was a delta matters, so its text is not kept.
    if (event.type === 'text.delta') state.texts.grow({ ...event, data: {} });
    if (event.type !== 'message.completed' || event.source) return [event];
    const text = wholeText(event);
    if (state.texts.close(event, 'text.delta').length > 0 || !text || event.data.role === 'user') return [];
    return [{ ...implied(event, 'text.delta', { text }), standsFor: event.type }];
  });
}

/** For clients that read whole messages: texts still open when their turn or run ends are completed there. */
export function deltasAsMessages(options: { hasDeltas: boolean }): StatefulStage {
  // An ending's `output` is the answer only where there was no other.
  const state = { texts: new OpenTexts(), answered: new Set<'turn' | 'run'>() };
  return withState(state, (event) => {
    state.texts.followSteps(event);
    if (WHOLE_OF.has(event.type)) state.texts.grow(event);
    if (event.type === 'text.delta') state.answered.add('turn').add('run');
    if (event.type === 'turn.started') state.answered.delete('turn');
    const deltaType = DELTA_OF.get(event.type);
    if (deltaType) {
      if (event.data.role === 'user' && !event.source) return [{ ...event, type: 'message.received' }];
      const streamed = state.texts.close(event, deltaType).map(({ text }) => text);
      const text = wholeText(event) || streamed.join('');
      if (deltaType === 'text.delta' && text) state.answered.add('turn').add('run');
      if (event.source) return [event];
      return text || event.data.content ? [{ ...event, data: { ...event.data, text } }] : [];
    }
    if (!endingOf(event.type) && !TURN_ENDINGS.has(event.type)) return [event];
    const open = state.texts.close(endingOf(event.type) ? undefined : event);
    if (event.source) return [event];
    const output = state.answered.has(endingOf(event.type) ? 'run' : 'turn') ? '' : outputText(event.data.output);
    if (output) open.push({ type: 'text.delta', context: messageOf(event), text: output });
    if (output) state.answered.add('run');
    const completions = open.map(({ type, context, text }) => ({
      ...implied(event, WHOLE_OF.get(type)!, { text }, context),
      standsFor: options.hasDeltas ? undefined : type,
    }));
    return [...completions, event];
  });
}

/** Adds `data.accumulated` to deltas of text and reasoning. */
export function accumulating(): StatefulStage {
  const state = { texts: new OpenTexts() };
  return withState(state, (event) => {
    state.texts.followSteps(event);
    if (WHOLE_OF.has(event.type)) return [{ ...event, data: { ...event.data, accumulated: state.texts.grow(event) } }];
    const closes = DELTA_OF.get(event.type) ?? BEGINS.get(event.type);
    if (closes || TURN_ENDINGS.has(event.type)) state.texts.close(event, closes);
    return [event];
  });
}

export function outputText(output: unknown): string {
  const text = asText(objectOf(output).text ?? output);
  return text === '{}' ? '' : text;
}
