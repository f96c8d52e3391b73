// This module joins the text blocks of a model's message. A model may start a new one in mid-sentence, for a citation.
import type { MessageView, SpanView } from '#libs/client';
import { firstAfter } from '#libs/events';

/** Blocks with a tool call between them stay apart. */
export function joinBlocks(messages: MessageView[], tools: SpanView[]): MessageView[] {
  const joined: MessageView[] = [];
  let nextTool = 0;
  for (const message of messages) {
    const toolsBefore = nextTool;
    while (nextTool < tools.length && tools[nextTool]!.sequence < message.sequence) nextTool++;
    const last = joined.at(-1);
    const isOnlyText = !message.reasoning && !message.content;
    if (last?.text && isOnlyText && nextTool === toolsBefore && isSameMessage(last, message)) {
      joined[joined.length - 1] = { ...last, text: last.text + message.text, done: message.done };
    } else joined.push(message);
  }
  return joined;
}

/** Whether two blocks are of one message, and so share a heading. */
export function isSameMessage(before: MessageView | undefined, { role, agent, context }: MessageView): boolean {
  const sameAuthor = before?.role === role && before.agent === agent;
  return sameAuthor && context.message_id != null && before.context.message_id === context.message_id;
}

/** The names of the tools, each once. */
export function callsBetween(
  tools: SpanView[],
  before: Pick<MessageView, 'sequence'>,
  after: Pick<MessageView, 'sequence'>,
): string[] {
  const calls = tools.slice(firstAfter(tools, before.sequence), firstAfter(tools, after.sequence));
  return [...new Set(calls.map(({ name }) => name))];
}
