// This module gives texts the starts, ends and ids that some formats require on output.
import { stringifyJson } from '#libs/events';
import type { Outgoing } from './format.js';
import { GrowingSet } from './growing-set.js';
import { implied, messageOf, OpenTexts, wholeText } from './texts.js';
import { asId, asText } from './values.js';

interface Kind {
  started: string;
  delta: string;
  completed: string;
}

// Kinds are compared by identity, which a copy of the state keeps for frozen objects.
const TEXT: Kind = Object.freeze({ started: 'message.started', delta: 'text.delta', completed: 'message.completed' });
const REASONING: Kind = Object.freeze({
  started: 'reasoning.started',
  delta: 'reasoning.delta',
  completed: 'reasoning.completed',
});
const KIND_OF = new Map([TEXT, REASONING].flatMap((kind) => Object.values(kind).map((type) => [type, kind])));

interface Part {
  kind: Kind;
  id: string;
}

/** Puts every text between a start and an end, under an id. The id is both `message_id` and `block_id`. */
export class TextParts {
  /** Outlives the parts: a completion repeats its deltas even if their part had to be closed early. */
  private readonly streamed = new OpenTexts();
  private readonly open = new Map<string, Part & { order: number }>();
  /** The open parts whose deltas name no message: only what comes between them tells one text from the next. */
  private readonly anonymous = new Map([TEXT, REASONING].map((kind) => [kind, new Set<string>()]));
  /** The agent of each open part that is neither a block nor a record of the format being written. */
  private readonly splittable = new Map<string, unknown>();
  private begun = 0;
  private readonly usedIds = new GrowingSet();

  /** Nothing for an event that is not about a text. */
  take(event: Outgoing): Outgoing[] | undefined {
    const kind = KIND_OF.get(event.type);
    if (!kind) return undefined;
    if (event.type === kind.delta) return this.grow(event, kind);
    if (event.type === kind.completed) return this.complete(event, kind);
    return event.source && this.begin(event, kind).length > 0 ? [event] : [];
  }

  /** A text that had no deltas. */
  whole(event: Outgoing, text: string, kind = TEXT): Outgoing[] {
    if (!text) return [];
    const part = { kind, id: this.newId(event, kind) };
    return [
      ...this.closeAnonymous(event),
      about(event, part, kind.started),
      about(event, part, kind.delta, text),
      about(event, part, kind.completed),
    ];
  }

  /** Closes all texts for good: a later completion is a text of its own, and no repeat of their deltas. */
  abandon(event: Outgoing): Outgoing[] {
    this.streamed.close();
    return this.close(event);
  }

  closeAnonymous(event: Outgoing): Outgoing[] {
    return this.close(
      event,
      [...this.anonymous.values()].flatMap((keys) => [...keys]),
    );
  }

  /** Closes the texts that a tool call or a user's message splits. With no agent, those of all. */
  split(event: Outgoing, agent?: unknown): Outgoing[] {
    const keys = [...this.splittable].flatMap(([key, own]) => (agent == null || own === agent ? [key] : []));
    return [...this.closeAnonymous(event), ...this.close(event, keys)];
  }

  close(event: Outgoing, keys = [...this.open.keys()]): Outgoing[] {
    const closed = keys.flatMap((key) => this.open.get(key) ?? []).sort((a, b) => a.order - b.order);
    for (const key of keys) {
      this.open.delete(key);
      this.splittable.delete(key);
      for (const anonymous of this.anonymous.values()) anonymous.delete(key);
    }
    return closed.map((part) => about(event, part, part.kind.completed));
  }

  private begin(event: Outgoing, kind: Kind): Outgoing[] {
    const key = keyOf(event, kind);
    if (this.open.has(key)) return [];
    const named = asId(event.context?.block_id ?? event.context?.message_id);
    const part = { kind, id: (event.source && named) ?? this.newId(event, kind), order: this.begun++ };
    const otherKind = kind === TEXT ? REASONING : TEXT;
    const others = event.source ? [] : this.close(event, [...this.anonymous.get(otherKind)!]);
    this.streamed.grow({ ...event, type: kind.delta, data: {} });
    this.open.set(key, part);
    if (!event.source && event.context?.block_id == null) this.splittable.set(key, event.context?.agent);
    if (named === undefined) this.anonymous.get(kind)!.add(key);
    return [...others, about(event, part, kind.started)];
  }

  private grow(event: Outgoing, kind: Kind): Outgoing[] {
    if (event.source) return [...this.begin(event, kind), event];
    const text = asText(event.data.text);
    if (!text) return [];
    return [...this.begin(event, kind), about(event, this.open.get(keyOf(event, kind))!, kind.delta, text)];
  }

  private complete(event: Outgoing, kind: Kind): Outgoing[] {
    if (event.data.role === 'user' && !event.source) return [];
    const keys = this.streamed.close(event, kind.delta).map(({ type, context }) => type + stringifyJson(context));
    if (keys.length === 0) return this.whole({ ...event, source: undefined }, wholeText(event), kind);
    const ends = this.close(event, keys);
    return event.source && ends.length > 0 ? [...ends.slice(1), event] : ends;
  }

  /** A client keeps the messages of many runs together, so a made-up id holds the run's. */
  private newId({ context, run_id }: Outgoing, kind: Kind): string {
    const own = kind === TEXT ? asId(context?.message_id) : undefined;
    const id = own && !this.usedIds.has(own) ? own : `${run_id}-${this.usedIds.size + 1}`;
    this.usedIds.add(id);
    return id;
  }
}

function keyOf(event: Outgoing, kind: Kind): string {
  return kind.delta + stringifyJson(messageOf(event));
}

function about(event: Outgoing, { id }: Part, type: string, text?: string): Outgoing {
  return implied(event, type, text === undefined ? {} : { text }, { message_id: id, block_id: id });
}
