/** This module works out what the AI SDK's messages leave unsaid: their runs, how those ended, and what their agents read. */
import { emptyRun, endingOf, type RunEvent, type RunView } from '#libs/events';
import { reduce } from '../reduce.js';
import type { ChatMessage, FollowSnapshot, MessageMark, UiMessage } from './types.js';

const ABOUT_INBOX = /^(message\.received|inbox\.read|run\.resumed)$/;

export class MessageMarks {
  /** By the message's stored id. */
  readonly #stored = new Map<string, MessageMark | undefined>();
  readonly #runIds = new Map<string, string>();
  /** The runs whose stored messages may be behind, with only the events about their inbox. */
  readonly #live = new Map<string, RunView>();

  /** Returns whether any of them bears on a mark. */
  addEvents(events: RunEvent[]): boolean {
    const telling = events.filter(({ type }) => ABOUT_INBOX.test(type) || endingOf(type));
    for (const event of telling) this.#live.set(event.run_id, reduce(this.#live.get(event.run_id) ?? emptyRun, event));
    return telling.length > 0;
  }

  /** A run's ending goes on its answer, or on its question if it has none. */
  addStored(messages: ChatMessage[]): void {
    for (const { id, run_id } of messages) this.#runIds.set(id, run_id);
    const marked = new Set<string>();
    for (const { id, run_id, run_status, read } of [...messages].reverse()) {
      if (run_status !== 'running') this.#live.delete(run_id);
      if (read !== undefined) {
        this.#stored.set(id, readMark(read, run_status !== 'running'));
        continue;
      }
      const isCutOff = run_status === 'failed' || run_status === 'cancelled';
      this.#stored.set(id, isCutOff && !marked.has(run_id) ? run_status : undefined);
      marked.add(run_id);
    }
  }

  view(pageId: (id: string) => string, shown: UiMessage[]): Pick<FollowSnapshot, 'marks' | 'runIds' | 'steering'> {
    const marks = new Map([...this.#stored].map(([id, mark]) => [pageId(id), mark]));
    const steering: FollowSnapshot['steering'] = [];
    for (const [runId, { messages, ended_at }] of this.#live) {
      for (const { context, sequence, text, read } of messages) {
        if (read === undefined) continue;
        const id = pageId(context.message_id ?? `${runId}#${sequence}`);
        marks.set(id, readMark(read, Boolean(ended_at)));
        if (!shown.some((message) => message.id === id))
          steering.push({ id, role: 'user', parts: [{ type: 'text', text }] });
      }
    }
    const runIds = Object.fromEntries([...this.#runIds].map(([id, runId]) => [pageId(id), runId]));
    return { runIds, marks: Object.fromEntries([...marks].filter(([, mark]) => mark)), steering };
  }
}

function readMark(read: boolean | null, hasEnded: boolean): MessageMark {
  if (read === null) return 'sent';
  return read ? 'read' : hasEnded ? 'missed' : 'unread';
}
