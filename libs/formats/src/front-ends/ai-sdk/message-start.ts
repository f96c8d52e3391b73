// This module gives a run's message its id. The client shows a second message if the id changes once it has shown
// something, so the run's id is used only when it is clear that the stream brings none and continues no message.
import type { Outgoing } from '../../core/format.js';
import { implied } from '../../core/texts.js';
import { without } from '../../core/values.js';

/** A stream that begins with one of these, and no `start`, is not going to send one. */
const BEGINS_ANSWER = /^(text-start|reasoning-start|tool-input-\w+)$/;
/** After a `start` or a step, these show that the stream continues a message, or that it has none. */
const BEGINS_NO_MESSAGE = /^(tool-output-\w+|tool-approval-\w+|error|abort)$/;

export class MessageStart {
  /** `published` leaves the id to the stream. `fixed` has an id that no later `start` may change. */
  private state: 'undecided' | 'published' | 'fixed' = 'undecided';
  /** Chunks that show nothing yet: a `start` without an id, and those about steps. */
  private held: Outgoing[] = [];

  /** What to write for a chunk. */
  take(chunk: Outgoing): Outgoing[] {
    const type = chunk.source?.type;
    if (type === 'start') return this.takeStart(chunk);
    if (this.state !== 'undecided' || (!type && chunk.data.transient)) return [chunk];
    if (type?.endsWith('-step')) return this.hold(chunk);
    if (type && isTransient(chunk)) return [chunk];
    // An id would make the client show an empty message.
    if (type === 'finish' && ![...this.held, chunk].some(hasMetadata)) return [...this.held.splice(0), chunk];
    const hasStart = this.held.some(isStart);
    const usesRunId = !type || (this.held.length > 0 ? !BEGINS_NO_MESSAGE.test(type) : BEGINS_ANSWER.test(type));
    this.state = type ? 'published' : 'fixed';
    const held = this.held.splice(0);
    if (!usesRunId) return [...held, chunk];
    const { run_id } = chunk;
    if (!hasStart) return [implied(chunk, 'run.started', {}, { message_id: run_id }), ...held, chunk];
    return [
      ...held.map((each) => (isStart(each) ? { ...each, type: 'run.started', context: undefined } : each)),
      chunk,
    ];
  }

  /** The message goes on under the id that it has, although the stream of a next attempt may bring another. */
  keepId(): void {
    if (this.state === 'published') this.state = 'fixed';
  }

  private takeStart(start: Outgoing): Outgoing[] {
    const id = start.type === 'run.started' ? start.context?.message_id : start.data.messageId;
    if (id == null || this.state === 'fixed') {
      const withoutId = { ...start, type: 'ai-sdk.start', data: without(start.data, 'messageId') };
      return this.state === 'undecided' ? this.hold(withoutId) : [withoutId];
    }
    this.state = 'published';
    return [...this.held.splice(0), start];
  }

  private hold(chunk: Outgoing): Outgoing[] {
    // Copies of an encoder share what is frozen.
    this.held.push(Object.freeze(chunk));
    return [];
  }
}

function isStart({ source }: Outgoing): boolean {
  return source?.type === 'start';
}

function isTransient({ source }: Outgoing): boolean {
  return (source?.set as { transient?: unknown } | undefined)?.transient === true;
}

function hasMetadata({ data }: Outgoing): boolean {
  return data.messageMetadata != null;
}
