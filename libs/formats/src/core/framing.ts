// This module opens and closes texts and tool calls in the order that front ends' clients insist on.
import { endingOf, isCustomName, isObject, type JsonObject } from '#libs/events';
import type { Meaning, Outgoing } from './format.js';
import { TextParts } from './text-parts.js';
import { implied, outputText, TURN_ENDINGS } from './texts.js';
import { ToolCalls } from './tool-calls.js';
import { asText } from './values.js';

const CUSTOM = 'custom:';
const NOTES =
  /^(progress|checkpoint|error\.reported|turn\.failed|(input|delegation)\.\w+|file\.created|run\.(resumed|attempt_failed|suspended))$/;

/** The name under which an event with no counterpart still reaches a front end, if it should. */
export function noteName(type: string): string | undefined {
  return type.startsWith(CUSTOM) ? type.slice(CUSTOM.length) : NOTES.test(type) ? type : undefined;
}

/** A front end's own kind of event as a custom one, under the nearest name that is allowed. */
export function customMeaning(name: unknown, value: unknown): Meaning {
  const plain = asText(name).replace(/\W/g, '_').slice(0, 100);
  return { type: CUSTOM + (isCustomName(plain) ? plain : `_${plain}`), data: isObject(value) ? value : { value } };
}

/**
 * Turns any run, however filtered, into what a strict client accepts: one start, and each piece inside its brackets.
 * A well-formed stream that was published in the format being written passes unchanged.
 */
export abstract class Framing {
  protected readonly texts = new TextParts();
  protected readonly tools: ToolCalls;
  private started = false;
  /** An ending's `output` is the answer only where there was no other. */
  private answered = new Set<'turn' | 'run'>();
  private answeredAtCheckpoint: ('turn' | 'run')[] = [];

  constructor(options: { inputIsText: boolean }) {
    this.tools = new ToolCalls(options.inputIsText);
  }

  take(event: Outgoing): Outgoing[] {
    const first = !this.started;
    this.started = true;
    if (event.type === 'run.started' && !first) return [];
    if (event.type === 'run.started' && event.source) return [event];
    const opening = first ? [implied(event, 'run.started', {}, { thread_id: event.context?.thread_id })] : [];
    const events = event.type === 'run.started' ? [] : this.inside(event);
    if (events.some(({ type }) => type === 'text.delta')) this.answered.add('turn').add('run');
    return [...opening, ...events];
  }

  /** Events other than texts, tool calls and the run's start and ending. */
  protected abstract other(event: Outgoing): Outgoing[];
  /** What must be closed before the ending, and the ending. */
  protected abstract end(event: Outgoing): Outgoing[];
  /** Closes what the earlier attempt left open, and takes back what the client can. */
  protected abstract resume(event: Outgoing): Outgoing[];
  /** Whether a record of the format opens and closes itself. */
  protected isSelfContained?(source: JsonObject): boolean;

  private inside(event: Outgoing): Outgoing[] {
    const { type, source } = event;
    if (source && this.isSelfContained?.(source)) return [event];
    if (endingOf(type)) return [...this.output(event, 'run'), ...this.end(event)];
    if (type === 'run.resumed') return this.goBackToCheckpoint(event);
    if (type === 'checkpoint') this.noteCheckpoint();
    if (type === 'turn.started') this.answered.delete('turn');
    if (TURN_ENDINGS.has(type))
      return [...this.texts.close(event), ...this.output(event, 'turn'), ...this.other(event)];
    if (type === 'message.received' && !source) return [...this.texts.split(event), ...this.other(event)];
    const call = this.tools.take(event);
    if (!call) return this.texts.take(event) ?? this.other(event);
    return call[0]?.type === 'tool.input.started' ? [...this.texts.split(event, event.context?.agent), ...call] : call;
  }

  private noteCheckpoint(): void {
    this.answeredAtCheckpoint = [...this.answered];
    this.tools.noteCheckpoint();
  }

  private goBackToCheckpoint(event: Outgoing): Outgoing[] {
    const closed = [...this.texts.abandon(event), ...this.resume(event)];
    this.answered = new Set(this.answeredAtCheckpoint);
    this.tools.goBackToCheckpoint();
    return [...closed, ...this.other(event)];
  }

  private output(event: Outgoing, of: 'turn' | 'run'): Outgoing[] {
    return event.source || this.answered.has(of) ? [] : this.texts.whole(event, outputText(event.data.output));
  }
}
