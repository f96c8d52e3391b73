/** This module reads and answers the approvals that a run waits for. The AI SDK's own are answered by a next run. */
import { endingOf, type RunEvent } from '#libs/events';
import { ClientError } from '../error.js';
import { jsonOf, type Http } from '../http.js';
import type { UiChunk } from './run-chunks.js';
import { timeoutSignal } from './signals.js';
import type { ApprovalAnswer, ToolPart, UiMessage } from './types.js';

const TYPES = 'input.requested,input.provided,input.expired,run.completed,run.failed,run.cancelled';
const TIMEOUT_MS = 10_000;

/** The `data` of the chunk that comes just before such an approval's `tool-approval-request`. */
export interface Asked {
  request_id: string;
  sequence: number;
}

export interface RunApproval extends Asked {
  isOpen: boolean;
  approved?: boolean;
}

export type ApprovalPart = ToolPart & Required<Pick<ToolPart, 'approval'>>;

export function askedIn({ type, data }: UiChunk): Asked | undefined {
  return type === 'data-run-approval' ? (data as Asked) : undefined;
}

export function isYes(value: unknown): boolean {
  return value === true || (Object(value) as { approved?: unknown }).approved === true;
}

export function approvalParts(message: UiMessage | undefined): ApprovalPart[] {
  return (message?.parts ?? []).flatMap((part: ToolPart) =>
    part.approval ? { ...part, approval: part.approval } : [],
  );
}

/** Oldest first. One that the run left open when it completed is for the app's route, and is left out. */
export async function loadApprovals(http: Http, runId: string): Promise<RunApproval[]> {
  let approvals: RunApproval[] = [];
  for (let after: number | null = 0; after !== null;) {
    const path = `/v1/runs/${encodeURIComponent(runId)}/events?types=${TYPES}&limit=1000&after=${after}`;
    const response = await http(path, { runIds: [runId], signal: timeoutSignal(TIMEOUT_MS) });
    const page: { data: RunEvent[]; next_after: number | null } = await jsonOf(response);
    for (const { type, sequence, source, data } of page.data) {
      const { request_id, kind, value } = Object(data) as { request_id: string; kind?: string; value?: unknown };
      if (type === 'run.completed') approvals = approvals.filter(({ isOpen }) => !isOpen);
      for (const each of approvals)
        if (each.isOpen && (endingOf(type) || each.request_id === request_id))
          Object.assign(each, { isOpen: false, approved: isYes(value) });
      if (type === 'input.requested' && source?.format !== 'ai-sdk' && (kind === 'approval' || kind === 'permission'))
        approvals.push({ request_id, sequence, isOpen: true });
    }
    after = page.next_after;
  }
  return approvals;
}

export async function sendAnswer(
  http: Http,
  runId: string,
  asked: Asked,
  answer: Partial<ApprovalAnswer>,
): Promise<void> {
  const { approved, reason } = answer;
  const path = `/v1/runs/${encodeURIComponent(runId)}/inputs/${encodeURIComponent(asked.request_id)}`;
  const response = await http(`${path}?asked_sequence=${asked.sequence}`, {
    method: 'POST',
    body: { value: reason ? { approved, reason } : approved },
    runIds: [runId],
    keepalive: true,
    signal: timeoutSignal(TIMEOUT_MS),
  });
  await response.text();
}

/** The run's stream then tells what became of the approval. */
export function isTooLate(error: unknown): boolean {
  return error instanceof ClientError && (error.code === 'already_answered' || error.code === 'run_ended');
}

/** The chunk that brings back an approval's buttons. */
export function askAgain({ toolCallId, approval }: ToolPart): UiChunk {
  return { type: 'tool-approval-request', toolCallId, approvalId: approval?.id };
}
