// This module tells what is open at a point of the AI SDK's UI message stream.
import type { JsonObject } from '#libs/events';
import { OpenRecords } from '../../core/open-records.js';
import { asText } from '../../core/values.js';

/** A text goes on from the cursor. A tool call is of no use in part, so all of it is kept until its outcome. */
export class OpenUiChunks extends OpenRecords {
  private readonly callByApproval = new Map<string, string>();

  note(chunk: JsonObject): void {
    const call = `call ${asText(chunk.toolCallId)}`;
    const part = `${asText(chunk.type).split('-')[0]} ${asText(chunk.id)}`;
    switch (chunk.type) {
      case 'start':
        return this.add('message', chunk);
      case 'start-step':
        return this.begin('step', chunk);
      case 'finish-step':
        return this.empty('step');
      case 'reset-step':
        return this.endAfter(this.has('step') ? 'step' : 'message');
      case 'text-start':
      case 'reasoning-start':
        return this.begin(part, chunk);
      case 'text-end':
      case 'reasoning-end':
        return this.end(part);
      case 'tool-input-start':
        return this.begin(call, chunk);
      case 'tool-input-delta':
      case 'tool-input-available':
      case 'tool-input-error':
        return this.add(call, chunk);
      case 'tool-approval-request':
        this.callByApproval.set(asText(chunk.approvalId), call);
        return this.continueCall(call, chunk);
      case 'tool-approval-response':
        return this.continueCall(this.callByApproval.get(asText(chunk.approvalId)), chunk);
      case 'tool-output-available':
      case 'tool-output-error':
      case 'tool-output-denied':
        return this.noteOutput(call, chunk);
    }
  }

  /** Each preliminary output replaces the one before, so only the latest is kept. */
  private noteOutput(call: string, chunk: JsonObject): void {
    const output = `output of ${call}`;
    this.end(output);
    if (chunk.preliminary !== true) this.end(call);
    else if (this.has(call)) this.begin(output, chunk);
  }

  private continueCall(call: string | undefined, chunk: JsonObject): void {
    if (call !== undefined && this.has(call)) this.add(call, chunk);
  }
}
