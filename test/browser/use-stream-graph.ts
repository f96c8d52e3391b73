// A graph whose model calls a tool, which interrupts. The prompt "Fail" fails, and "Slow" waits in mid-answer.
import { BaseChatModel } from '@langchain/core/language_models/chat_models';
import { AIMessageChunk } from '@langchain/core/messages';
import { ChatGenerationChunk } from '@langchain/core/outputs';
import { tool } from '@langchain/core/tools';
import { Annotation, interrupt, MemorySaver, MessagesAnnotation, StateGraph } from '@langchain/langgraph';
import { ToolNode, toolsCondition } from '@langchain/langgraph/prebuilt';

process.env.LANGSMITH_TRACING = process.env.LANGCHAIN_TRACING_V2 = 'false';

/** Each call lets a slow answer say its next word. */
export const waitingWords: (() => void)[] = [];

async function* script(messages) {
  const { type, content } = messages.at(-1);
  if (content === 'Fail') throw new Error('No tides today.');
  if (content === 'Slow') {
    for (const word of ['One ', 'two ', 'three ']) {
      yield { content: word };
      await new Promise<void>((resolve) => waitingWords.push(resolve));
    }
  } else if (type === 'tool') {
    yield* [{ content: 'At ' }, { content }];
  } else {
    yield* [{ content: 'Look' }, { content: 'ing.' }];
    const call = { index: 0, id: `call_${messages.length}`, name: 'tide', args: '{"port":' };
    for (const piece of [call, { index: 0, args: '"Oban"}' }]) yield { content: '', tool_call_chunks: [piece] };
  }
}

class Model extends BaseChatModel {
  _llmType() {
    return 'scripted';
  }

  _generate = () => Promise.reject(new Error('It only streams.'));

  override async *_streamResponseChunks(messages, _options, manager) {
    for await (const fields of script(messages)) {
      const chunk = new ChatGenerationChunk({ text: fields.content, message: new AIMessageChunk(fields) });
      await manager?.handleLLMNewToken(chunk.text, undefined, undefined, undefined, undefined, { chunk });
      yield chunk;
    }
  }
}

const tide = tool(({ port }) => `noon on ${interrupt({ question: 'Which day?', port })}`, {
  name: 'tide',
  schema: { type: 'object', properties: { port: { type: 'string' } } },
});

export const graph = new StateGraph(Annotation.Root({ ...MessagesAnnotation.spec, calls: Annotation<number> }))
  .addNode('agent', async ({ messages, calls = 0 }) => ({
    messages: [await new Model({}).invoke(messages)],
    calls: calls + 1,
  }))
  .addNode('tools', new ToolNode([tide]))
  .addEdge('__start__', 'agent')
  .addConditionalEdges('agent', toolsCondition)
  .addEdge('tools', 'agent')
  .compile({ checkpointer: new MemorySaver() });
