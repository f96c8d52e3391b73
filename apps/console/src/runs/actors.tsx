// This module says who sent a run's messages, and who cancelled it.
import type { VNode } from 'preact';
import type { RunEvent } from '#libs/client';
import { moment } from '../shared/format.js';

/** What people did in a run, gathered as its events come. */
export class Actors {
  /** Who sent each message, by its sequence. */
  readonly senders = new Map<number, string>();
  cancelled?: { actor: string; timestamp: string };

  add({ type, sequence, timestamp, data }: RunEvent): void {
    const { actor } = (data ?? {}) as Record<string, unknown>;
    if (typeof actor !== 'string') return;
    if (type === 'message.received') this.senders.set(sequence, actor);
    if (type === 'run.cancelled') this.cancelled = { actor, timestamp };
  }
}

export function CancelledBy({ actors: { cancelled } }: { actors: Actors }): VNode | null {
  if (!cancelled) return null;
  return (
    <p class="cancelled-by">
      <time dateTime={cancelled.timestamp}>{moment(cancelled.timestamp)}</time> Cancelled by {cancelled.actor}
    </p>
  );
}
