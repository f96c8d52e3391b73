/** This module joins a page of a chat's stored messages to those that the AI SDK's chat shows. */
import type { ToolPart, UiMessage } from './types.js';

const AWAITS_PAGE = new Set<unknown>(['input-available', 'approval-requested']);
const SET_BY_PAGE = new Set<unknown>(['approval-responded', 'output-available', 'output-error']);

export class MessageMerger {
  /** The ids, as the page has them, of the messages that the server has had. */
  readonly #everStored = new Set<string>();
  /** A user's message that was stored as plain text has another id than on the page that sent it. */
  readonly #pageIds = new Map<string, string>();

  pageId(storedId: string): string {
    return this.#pageIds.get(storedId) ?? storedId;
  }

  wasStored(pageId: string): boolean {
    return this.#everStored.has(pageId);
  }

  /**
   * Stored messages keep their order, and replace the shown ones unless `keepShown`. What only the page has keeps its
   * place, but what the server no longer has, as after another tab regenerated an answer, is dropped.
   */
  merge(shown: UiMessage[], stored: UiMessage[], keepShown: boolean): UiMessage[] {
    const merged = [...shown];
    const current = new Set<string>();
    let next = merged.length;
    for (const message of [...stored].reverse()) {
      const known = this.#placeOf(message, merged, next);
      const id = merged[known]?.id ?? message.id;
      if (id !== message.id) this.#pageIds.set(message.id, id);
      if (known < 0) merged.splice(next, 0, withoutUnfinishedCalls(message));
      else if (!keepShown && id === message.id)
        merged[known] = withPageOutcomes(withoutUnfinishedCalls(message), merged[known]!);
      // It says whether the agent has read the message.
      else if (message.role === 'user' && message.metadata)
        merged[known] = { ...merged[known]!, metadata: message.metadata };
      if (known > next) merged.splice(next, 0, ...merged.splice(known, 1));
      else if (known >= 0) next = known;
      current.add(id);
      this.#everStored.add(id);
    }
    return merged.filter(({ id }, at) => at < next || current.has(id) || !this.#everStored.has(id));
  }

  #placeOf(message: UiMessage, shown: UiMessage[], before: number): number {
    const pageId = this.pageId(message.id);
    const byId = shown.findIndex(({ id }) => id === pageId);
    if (byId >= 0 || message.role !== 'user') return byId;
    const candidate = shown[before - 1];
    const isSame =
      candidate?.role === 'user' && !this.#everStored.has(candidate.id) && textOf(candidate) === textOf(message);
    return isSame ? before - 1 : -1;
  }
}

/** Only the page knows of an approval that it gave, or the output of a tool that ran in it, until it sends them. */
function withPageOutcomes(stored: UiMessage, shown: UiMessage): UiMessage {
  const parts = stored.parts.map((part: ToolPart) => {
    if (!AWAITS_PAGE.has(part.state)) return part;
    const own: ToolPart | undefined = shown.parts.findLast((each: ToolPart) => each.toolCallId === part.toolCallId);
    const isSameAsking = own?.approval?.id === part.approval?.id;
    return own && isSameAsking && SET_BY_PAGE.has(own.state) ? own : part;
  });
  return { ...stored, parts };
}

function textOf({ parts }: UiMessage): string {
  return parts.map((part) => ('text' in part ? String(part.text) : '')).join('');
}

/** The SDK would add a replay to a message that has such a call, rather than build the message anew. */
function withoutUnfinishedCalls(message: UiMessage): UiMessage {
  return { ...message, parts: message.parts.filter((part) => !('state' in part && part.state === 'input-streaming')) };
}
