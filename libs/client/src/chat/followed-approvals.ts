/** This module sends a followed chat's answers to the run that waits for them, while its stream stays open. */
import type { Http } from '../http.js';
import { approvalParts, askAgain, askedIn, isTooLate, isYes, sendAnswer } from './run-approvals.js';
import type { ApprovalPart, Asked } from './run-approvals.js';
import type { RunChunks, UiChunk } from './run-chunks.js';
import type { ApprovalAnswer, ControlledChat, FollowingChat } from './types.js';

/** While it streams, the SDK tells nobody of an answer. It only changes the message. */
const POLL_MS = 50;

export interface FollowedChat {
  chat: FollowingChat & Partial<Pick<ControlledChat, 'addToolApprovalResponse'>>;
  onFailure(outcome: string, cause: unknown): void;
}

interface Waiting extends Asked {
  isSent?: boolean;
  /** Set once the run has an answer, from whomever. */
  approved?: boolean;
}

export async function readAndAnswer(
  http: Http,
  run: RunChunks,
  followed: FollowedChat,
  onChunk: (chunk: UiChunk) => void,
): Promise<void> {
  const { chat } = followed;
  const waiting = new Map<string, Waiting>();
  let timer: ReturnType<typeof setInterval> | undefined;
  let isReading = true;
  /** The answers that were given to the stored message, which a replay builds anew. */
  let early: Map<string, Partial<ApprovalAnswer>> | undefined;
  const shown = (): ApprovalPart[] => approvalParts(chat.messages.findLast(({ role }) => role === 'assistant'));

  const check = (): void => {
    const parts = shown();
    for (const [id, asked] of waiting) {
      const part = parts.findLast(({ approval }) => approval.id === id);
      const { approved, isSent } = asked;
      if (part?.state === 'approval-requested') {
        // Version 6 has no chunk for an answer that was given elsewhere.
        const given = approved === undefined ? early?.get(id) : { approved };
        if (given?.approved !== undefined)
          void chat.addToolApprovalResponse?.({ id, approved: given.approved, reason: given.reason });
        early?.delete(id);
      } else if (part?.state === 'approval-responded' && approved === undefined && !isSent) {
        asked.isSent = true;
        sendAnswer(http, run.runId, asked, part.approval).catch((error: unknown) => {
          followed.onFailure(isTooLate(error) ? 'Your answer did not count' : 'Your answer was not confirmed', error);
          if (!isReading || isTooLate(error) || asked.approved !== undefined) return;
          asked.isSent = false;
          onChunk(askAgain(part));
        });
      }
    }
  };

  try {
    await run.read((chunk) => {
      early ??= new Map(
        shown().flatMap(({ state, approval }) => (state === 'approval-responded' ? [[approval.id, approval]] : [])),
      );
      const asked = askedIn(chunk);
      if (asked && waiting.get(asked.request_id)?.sequence !== asked.sequence)
        waiting.set(asked.request_id, { ...asked });
      if (asked) timer ??= setInterval(check, POLL_MS);
      if (chunk.type === 'data-input-provided' || chunk.type === 'data-input-expired') {
        const { request_id, value } = chunk.data as { request_id: string; value?: unknown };
        const closed = waiting.get(request_id);
        if (closed) closed.approved = isYes(value);
      }
      onChunk(chunk);
    });
  } finally {
    isReading = false;
    clearInterval(timer);
  }
}
