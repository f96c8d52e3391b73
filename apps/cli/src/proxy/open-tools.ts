// This module holds a run's tool calls that have no result yet, and finds the one that a result answers.
import { createHash } from 'node:crypto';
import { isObject } from '#libs/events';
import type { ToolCall } from './requests/index.js';

const MAX_OPEN_TOOLS = 1000;

interface OpenTool {
  id: string;
  name: string;
  /** A digest of the name and the arguments. */
  digest: string;
  span: string | undefined;
}

export class OpenTools {
  /** By id, oldest first. */
  private readonly tools = new Map<string, OpenTool>();

  add(id: string, call: ToolCall, span: string | undefined): void {
    if (this.tools.size === MAX_OPEN_TOOLS) this.tools.delete(this.tools.keys().next().value!);
    this.tools.set(id, { id, name: call.name, digest: digestOf(call), span });
  }

  /**
   * Removes and gives the call that a result answers. A result of Gemini or Ollama may have no id, or one that a
   * framework made up. It then answers the first of `unanswered` with its name, which is removed too.
   */
  take({ callId, name }: { callId?: string; name?: string }, unanswered: ToolCall[]): OpenTool | undefined {
    const index = unanswered.findIndex((call) => !name || call.name === name);
    const digest = index < 0 ? undefined : digestOf(unanswered.splice(index, 1)[0]!);
    let tool = callId ? this.tools.get(callId) : undefined;
    tool ??= [...this.tools.values()].find((open) => open.digest === digest);
    if (!callId) tool ??= [...this.tools.values()].find((open) => open.name === name);
    if (tool) this.tools.delete(tool.id);
    return tool;
  }

  dropSpan(span: string | undefined): void {
    for (const tool of this.tools.values()) if (tool.span === span) this.tools.delete(tool.id);
  }
}

/** An SDK may send the arguments back with their keys in another order. */
function digestOf(call: ToolCall): string {
  const sorted = (_key: string, value: unknown): unknown =>
    isObject(value) ? Object.fromEntries(Object.entries(value).sort(([a], [b]) => (a < b ? -1 : 1))) : value;
  return createHash('sha256')
    .update(JSON.stringify([call.name, call.arguments ?? {}], sorted))
    .digest('base64');
}
