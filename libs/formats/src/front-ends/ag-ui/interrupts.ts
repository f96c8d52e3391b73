// This module writes a run's questions as AG-UI interrupts. An interrupt ends AG-UI's run while ours goes on, so
// what follows the answer is written as a new one.
import { isObject, quote, RunfeedError, type JsonObject } from '#libs/events';
import type { Format, Outgoing } from '../../core/format.js';
import { implied } from '../../core/texts.js';
import { asId, asText, given, objectOf } from '../../core/values.js';
import { agUi, framingFor, type RunIds } from './ag-ui.js';
import { AgUiFraming } from './framing.js';

const APPROVAL_SCHEMA = { type: 'object', properties: { approved: { type: 'boolean' } }, required: ['approved'] };

export interface ResumeEntry {
  interruptId: string;
  status: 'resolved' | 'cancelled';
  payload?: unknown;
}

interface Reading extends RunIds {
  /** Whether the question that was asked at this sequence still waits for its answer. */
  isOpen(sequence: number): boolean;
  /** The sequence of the question that the reader has answered. It has everything up to there. */
  resumesAfter?: number;
}

/** The format for one reader of one run. Nothing is written after the first open question. */
export function interrupting(reading: Reading): { format: Format; isInterrupted(): boolean } {
  let framing: InterruptFraming | undefined;
  return {
    format: { ...agUi, framing: () => framingFor(reading, (framing = new InterruptFraming(reading))) },
    isInterrupted: () => framing?.isInterrupted === true,
  };
}

class InterruptFraming extends AgUiFraming {
  isInterrupted = false;

  constructor(private readonly reading: Reading) {
    super({ inputIsText: true });
  }

  override take(event: Outgoing): Outgoing[] {
    if (this.isInterrupted) return [];
    const { resumesAfter = 0 } = this.reading;
    const framed = super.take(event);
    // A published interrupt is in its own `RUN_FINISHED`.
    const isQuestion = event.type === 'input.requested' && !event.source;
    // Also before a question that has its answer, so that every reader gets the same messages.
    if (isQuestion) framed.push(...this.closeAll(event));
    if (event.sequence < resumesAfter) return [];
    if (event.sequence === resumesAfter) return [implied(event, 'run.started', {})];
    this.isInterrupted = isQuestion && this.reading.isOpen(event.sequence);
    if (!this.isInterrupted) return framed;
    const outcome = { type: 'interrupt', interrupts: [interruptOf(event.data)] };
    return [...framed, implied(event, 'run.completed', { outcome })];
  }
}

function interruptOf(question: JsonObject): JsonObject {
  const { request_id, kind, prompt, tool_call_id, schema, expires_at } = question;
  const toolCallId = asId(tool_call_id);
  const isApproval = kind === 'approval' || kind === 'permission';
  const approvalReason = toolCallId ? 'tool_call' : 'confirmation';
  return given({
    id: asText(request_id),
    reason: isApproval ? approvalReason : 'input_required',
    message: asText(prompt) || undefined,
    toolCallId,
    responseSchema: isObject(schema) ? schema : isApproval ? APPROVAL_SCHEMA : undefined,
    expiresAt: typeof expires_at === 'string' ? expires_at : undefined,
    metadata: { question },
  });
}

/** The `resume` of a `RunAgentInput`, checked. */
export function resumeEntries(resume: unknown): ResumeEntry[] {
  const isEntry = (entry: unknown): entry is ResumeEntry => {
    const { interruptId, status } = objectOf(entry);
    return typeof interruptId === 'string' && (status === 'resolved' || status === 'cancelled');
  };
  const entries = resume ?? [];
  if (Array.isArray(entries) && entries.every(isEntry)) return entries;
  throw new RunfeedError(
    'invalid_request',
    `"resume" must be a list of {"interruptId","status","payload"}, with the status resolved or cancelled; got ${quote(resume)}.`,
  );
}

/** The value that the agent gets. Null is no approval. */
export function answerOf({ status, payload }: ResumeEntry): unknown {
  return status === 'resolved' ? (payload ?? null) : null;
}
