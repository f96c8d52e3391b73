// This module says who answered a run's questions, and who cancelled it.
import type { VNode } from 'preact';
import type { RunEvent } from '#libs/client';
import { asText, moment } from '../shared/format.js';

const SHOWN = 40;
const VALUE_LENGTH = 200;

/** What people did in a run, gathered as its events come. */
export class Actors {
  /** Who sent each message, by its sequence. */
  readonly senders = new Map<number, string>();
  readonly decisions: { sequence: number; timestamp: string; text: string }[] = [];
  private readonly prompts = new Map<string, string>();

  add({ type, sequence, timestamp, data }: RunEvent): void {
    if (type.endsWith('.delta')) return;
    const { actor, request_id, prompt, value } = (data ?? {}) as Record<string, unknown>;
    if (type === 'input.requested') this.prompts.set(asText(request_id), asText(prompt ?? request_id));
    if (typeof actor !== 'string') return;
    if (type === 'message.received') this.senders.set(sequence, actor);
    if (type === 'run.cancelled') this.decisions.push({ sequence, timestamp, text: `Cancelled by ${actor}` });
    if (type !== 'input.provided') return;
    const question = this.prompts.get(asText(request_id)) ?? asText(request_id);
    const text = `${actor} answered ${asText(value).slice(0, VALUE_LENGTH)} to “${question.slice(0, VALUE_LENGTH)}”`;
    this.decisions.push({ sequence, timestamp, text });
  }
}

export function Decisions({ actors: { decisions } }: { actors: Actors }): VNode | null {
  if (decisions.length === 0) return null;
  return (
    <ul class="decisions" aria-label="Who decided">
      {decisions.length > SHOWN && <li>Earlier answers are under Events.</li>}
      {decisions.slice(-SHOWN).map(({ sequence, timestamp, text }) => (
        <li key={sequence}>
          <time dateTime={timestamp}>{moment(timestamp)}</time> {text}
        </li>
      ))}
    </ul>
  );
}
