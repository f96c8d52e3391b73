// This is the agent: a `streamText` call with tools, piped into a run.
import { convertToModelMessages, generateId, stepCountIs, streamText, type ModelMessage, type UIMessage } from 'ai';
import type { Run } from 'runfeed/emitter';
import { model } from './model.js';
import { tools } from './tools.js';

export async function answer(run: Run, messages: UIMessage[]): Promise<void> {
  // Runfeed keeps the user's message too. After an approval there is no new one.
  const last = messages.at(-1);
  if (last?.role === 'user') run.emit('message.received', { ...last });

  const steering: ModelMessage[] = [];
  const result = streamText({
    model,
    tools,
    messages: await convertToModelMessages(messages, { ignoreIncompleteToolCalls: true }),
    stopWhen: stepCountIs(5),
    abortSignal: run.signal,
    // Between steps, the model is told what the person has said meanwhile.
    async prepareStep(step) {
      for (const { text } of await run.inbox.take()) steering.push({ role: 'user', content: text });
      return { messages: [...step.messages, ...steering] };
    },
  });
  await run.pipe(result.toUIMessageStream({ originalMessages: messages, generateMessageId: generateId }));
}
