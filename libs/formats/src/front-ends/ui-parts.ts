// This module holds the parts of a UIMessage while it is built, and finds one without going through the others.
import type { JsonObject } from '#libs/events';
import { asText, objectOf } from '../core/values.js';

export class UiParts {
  readonly all: JsonObject[] = [];
  /** The position of the latest step's first part. */
  private stepStart = 0;
  /** The positions of the parts with each `toolCallId`, in order. */
  private readonly calls = new Map<unknown, number[]>();
  private readonly firstCallsOfStep = new Map<unknown, JsonObject>();
  /** Likewise for the id of an approval. A part may have got another since, or be gone. */
  private readonly approvals = new Map<unknown, number[]>();
  private readonly data = new Map<string, JsonObject>();

  add(part: JsonObject): JsonObject {
    const at = this.all.push(part) - 1;
    const { type, toolCallId, approval } = part;
    if (type === 'step-start') this.beginStep();
    else if (!this.firstCallsOfStep.has(toolCallId)) this.firstCallsOfStep.set(toolCallId, part);
    insert(this.calls, toolCallId, at);
    if (approval) insert(this.approvals, objectOf(approval).id, at);
    if (part.id != null && !this.findData(part)) this.data.set(dataKey(part), part);
    return part;
  }

  /** Removes the parts of the latest step. */
  resetStep(): void {
    for (const part of this.all.splice(this.stepStart)) {
      this.calls.get(part.toolCallId)!.pop();
      if (this.findData(part) === part) this.data.delete(dataKey(part));
    }
    this.beginStep();
  }

  findCallInStep(toolCallId: unknown): JsonObject | undefined {
    return this.firstCallsOfStep.get(toolCallId);
  }

  findLastCall(toolCallId: unknown): JsonObject | undefined {
    return this.all[this.calls.get(toolCallId)?.at(-1) ?? -1];
  }

  /** Call it when the last call of this id is given an approval. */
  noteApproval(toolCallId: unknown, approvalId: unknown): void {
    insert(this.approvals, approvalId, this.calls.get(toolCallId)!.at(-1)!);
  }

  findApproval(id: unknown): JsonObject | undefined {
    const at = this.approvals.get(id)?.findLast((each) => objectOf(this.all[each]?.approval).id === id);
    return this.all[at ?? -1];
  }

  /** The first part that has the chunk's type and id. */
  findData(chunk: JsonObject): JsonObject | undefined {
    return chunk.id == null ? undefined : this.data.get(dataKey(chunk));
  }

  private beginStep(): void {
    this.stepStart = this.all.length;
    this.firstCallsOfStep.clear();
  }
}

function insert(index: Map<unknown, number[]>, key: unknown, at: number): void {
  const positions = index.get(key);
  if (positions) positions.splice(positions.findLastIndex((each) => each <= at) + 1, 0, at);
  else index.set(key, [at]);
}

function dataKey({ type, id }: JsonObject): string {
  return `${asText(type)}\n${typeof id} ${asText(id)}`;
}
