// This module follows a run's open texts, for formats that write whole messages.
import { endingOf, isWithdrawal, RetractableText, SpanStarts, stringifyJson, type JsonObject } from '#libs/events';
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

interface OpenText {
  type: string;
  context: JsonObject;
  content: RetractableText;
}

/** The texts that deltas have begun and nothing has completed, told apart as the transcript does. */
export class OpenTexts {
  private readonly open = new Map<string, OpenText & { order: number }>();
  /** The keys of the open texts under each of their `indexKeys`, so that closing one does not look at all. */
  private readonly index = new Map<string, Set<string>>();
  private begun = 0;
  private readonly starts = new SpanStarts();

  grow(event: Outgoing): string {
    const context = messageOf(event);
    const key = event.type + stringifyJson(context);
    let entry = this.open.get(key);
    if (!entry) {
      entry = { type: event.type, context, content: new RetractableText(), order: this.begun++ };
      this.open.set(key, entry);
      for (const name of indexKeys(entry)) this.index.set(name, (this.index.get(name) ?? new Set<string>()).add(key));
    }
    entry.content.append(asText(event.data.text), event, this.starts);
    return entry.content.text;
  }

  /** Notes where spans begin, and takes what a retraction withdraws out of the open texts and out of `others`. */
  followSteps(event: Outgoing, others: RetractableText[] = []): void {
    const isWithdrawn = this.starts.follow(event);
    if (!isWithdrawn) return;
    for (const other of others) other.withdraw(isWithdrawn);
    for (const [key, { content }] of this.open) {
      content.withdraw(isWithdrawn);
      if (content.isGone) this.remove(key);
    }
  }

  /** Closes a `message.completed`'s texts, and gives its text with the origins that its deltas had, if it repeats them. */
  complete(event: Outgoing): RetractableText[] {
    const streamed = this.close(event, 'text.delta').map(({ content }) => content);
    const text = asText(event.data.text);
    if (streamed.map((each) => each.text).join('') === text) return streamed;
    const whole = new RetractableText();
    whole.append(text, event, this.starts);
    return [whole];
  }

  /** The open texts of one type of delta, joined. */
  joined(type: string): string {
    return [...this.open.values()].map((entry) => (entry.type === type ? entry.content.text : '')).join('');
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
  const state = { texts: new OpenTexts(), answered: new Set<'turn' | 'run'>(), hasWhole: false };
  return withState(state, (event) => {
    state.texts.followSteps(event);
    if (WHOLE_OF.has(event.type)) state.texts.grow(event);
    if (event.type === 'text.delta') state.answered.add('turn').add('run');
    if (isWithdrawal(event.type) && !state.hasWhole && !state.texts.joined('text.delta')) state.answered.clear();
    if (event.type === 'turn.started') state.answered.delete('turn');
    const deltaType = DELTA_OF.get(event.type);
    if (deltaType) {
      if (event.data.role === 'user' && !event.source) return [{ ...event, type: 'message.received' }];
      const streamed = state.texts.close(event, deltaType).map(({ content }) => content.text);
      const text = wholeText(event) || streamed.join('');
      if (deltaType === 'text.delta' && text) {
        state.answered.add('turn').add('run');
        state.hasWhole = true;
      }
      if (event.source) return [event];
      return text || event.data.content ? [{ ...event, data: { ...event.data, text } }] : [];
    }
    if (!endingOf(event.type) && !TURN_ENDINGS.has(event.type)) return [event];
    const open = state.texts
      .close(endingOf(event.type) ? undefined : event)
      .map(({ type, context, content }) => ({ type, context, text: content.text }));
    if (event.source) return [event];
    const output = state.answered.has(endingOf(event.type) ? 'run' : 'turn') ? '' : outputText(event.data.output);
    if (output) open.push({ type: 'text.delta', context: messageOf(event), text: output });
    if (output) state.answered.add('run');
    state.hasWhole ||= open.some(({ type }) => type === 'text.delta');
    const completions = open.map(({ type, context, text }) => ({
      ...implied(event, WHOLE_OF.get(type)!, { text }, context),
      standsFor: options.hasDeltas ? undefined : type,
    }));
    return [...completions, event];
  });
}

/** Adds `data.accumulated` to deltas of text and reasoning, and to a withdrawal the text that stays as `replacement`. */
export function accumulating(): StatefulStage {
  const state = { texts: new OpenTexts() };
  return withState(state, (event) => {
    state.texts.followSteps(event);
    const having = (fields: JsonObject): Outgoing[] => [{ ...event, data: { ...event.data, ...fields } }];
    if (WHOLE_OF.has(event.type)) return having({ accumulated: state.texts.grow(event) });
    if (isWithdrawal(event.type) && !event.source) return having({ replacement: state.texts.joined('text.delta') });
    const closes = DELTA_OF.get(event.type) ?? BEGINS.get(event.type);
    if (closes || TURN_ENDINGS.has(event.type)) state.texts.close(event, closes);
    return [event];
  });
}

/**
 * For formats that can take back text but know no attempts: a takeover that withdraws text is written as a retraction.
 * It must be the last stage, since the others would take back a step.
 */
export function takeoverAsRetraction(): StatefulStage {
  const state = { hasTextSinceCheckpoint: false };
  return withState(state, (event) => {
    const { type } = event;
    const retracts = type === 'run.resumed' && state.hasTextSinceCheckpoint;
    if (type === 'checkpoint' || type === 'run.resumed') state.hasTextSinceCheckpoint = false;
    if (WHOLE_OF.has(type) || DELTA_OF.has(type)) state.hasTextSinceCheckpoint = true;
    return [retracts ? { ...event, type: 'step.retracted', standsFor: type } : event];
  });
}

export function outputText(output: unknown): string {
  const text = asText(objectOf(output).text ?? output);
  return text === '{}' ? '' : text;
}
