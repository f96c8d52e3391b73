import type { CallbackManagerForLLMRun } from '@langchain/core/callbacks/manager';
import { BaseChatModel } from '@langchain/core/language_models/chat_models';
import { AIMessage, AIMessageChunk, HumanMessage, ToolMessage } from '@langchain/core/messages';
import { ChatGenerationChunk } from '@langchain/core/outputs';
import { MessagesAnnotation, StateGraph, type StreamMode } from '@langchain/langgraph';
import { decode, decodedRun, framed } from '../../../../../test/support/decoded-run.js';

process.env.LANGSMITH_TRACING = process.env.LANGCHAIN_TRACING_V2 = 'false';

const usage_metadata = { input_tokens: 10, output_tokens: 3, total_tokens: 13 };

/** Calls a tool, and answers once it has the result. */
class ScriptedModel extends BaseChatModel {
  _llmType() {
    return 'scripted';
  }

  async _generate(messages: unknown[]) {
    const message = this.script(messages).reduce((whole, chunk) => whole.concat(chunk));
    return { generations: [{ text: message.text, message }] };
  }

  override async *_streamResponseChunks(messages: unknown[], _options: unknown, manager?: CallbackManagerForLLMRun) {
    for (const message of this.script(messages)) {
      const chunk = new ChatGenerationChunk({ text: message.text, message });
      yield chunk;
      await manager?.handleLLMNewToken(chunk.text, undefined, undefined, undefined, undefined, { chunk });
    }
  }

  private script(messages: unknown[]) {
    const asks = [
      { content: 'Looking.', tool_call_chunks: [{ index: 0, id: 'c', name: 'tide', args: '{"port":' }] },
      { content: '', tool_call_chunks: [{ index: 0, args: '"Oban"}' }], usage_metadata },
    ];
    const answers = [{ content: 'At ' }, { content: 'noon.', usage_metadata }];
    return (messages.at(-1) instanceof ToolMessage ? answers : asks).map((fields) => new AIMessageChunk(fields));
  }
}

const ask = async ({ messages }: typeof MessagesAnnotation.State) => ({
  messages: [await new ScriptedModel({}).invoke(messages)],
});
const agent = new StateGraph(MessagesAnnotation)
  .addNode('ask', ask)
  .addNode('tools', () => ({ messages: [new ToolMessage({ tool_call_id: 'c', content: '12:00' })] }))
  .addNode('answer', ask)
  .addEdge('__start__', 'ask')
  .addEdge('ask', 'tools')
  .addEdge('tools', 'answer')
  .compile();
const parent = new StateGraph(MessagesAnnotation).addNode('agent', agent).addEdge('__start__', 'agent').compile();
const input = () => ({ messages: [new HumanMessage('Hello'), new AIMessage('Earlier.'), new HumanMessage('When?')] });

async function expectAnswer(stream: AsyncIterable<unknown> | unknown[]) {
  const records = [];
  for await (const record of stream) records.push(record);
  for (const body of [records, JSON.parse(JSON.stringify(records))]) {
    const run = decodedRun(body);
    expect(run.text.replace(/\s/g, '')).toBe('Looking.Atnoon.');
    expect(run.tools).toMatchObject([{ name: 'tide', input: { port: 'Oban' }, output: '12:00' }]);
    expect(run).toMatchObject({ ending: 'run.completed', usage: { input_tokens: 20, output_tokens: 6 } });
  }
}

const chunk = (id: string, content: string, path = 'agent:1') =>
  framed('messages', [{ type: 'AIMessageChunk', id, content }, { langgraph_checkpoint_ns: path }]);
const event = (method: string, data: object) => ({ type: 'event', method, params: { namespace: [], data } });

describe('langgraph', () => {
  const modes: (StreamMode | StreamMode[])[] = [
    'messages',
    'updates',
    'values',
    ['messages', 'updates'],
    ['values', 'messages', 'updates', 'debug'],
  ];
  it.each(modes.map((mode) => [mode]))('reads a graph in the mode %j', async (streamMode) => {
    await expectAnswer(await agent.stream(input(), { streamMode }));
    await expectAnswer(await parent.stream(input(), { streamMode, subgraphs: true }));
  });

  it("reads streamEvents() and a graph's result", async () => {
    await expectAnswer(agent.streamEvents(input(), { version: 'v2' }));
    await expectAnswer([await agent.invoke(input())]);
  });

  it('reads the event protocol of a graph', async () => {
    await expectAnswer(await agent.streamEvents(input(), { version: 'v3' }));
  });

  it("reads the server's growing messages", () => {
    const partial = (content: string) => framed('messages/partial', [{ type: 'ai', id: 'm', content, usage_metadata }]);
    expect(decodedRun([partial('At'), partial('At noon.')])).toMatchObject({
      text: 'At noon.',
      usage: { input_tokens: 10 },
    });
  });

  it.each(['', 'flex_', 'priority_'])('counts cached and reasoning tokens with the prefix "%s"', (tier) => {
    const usage = {
      ...usage_metadata,
      input_token_details: { [`${tier}cache_read`]: 4, [`${tier}cache_creation`]: 5 },
      output_token_details: { [`${tier}reasoning`]: 2 },
    };
    const record = framed('messages/partial', [{ type: 'ai', id: 'm', content: 'At', usage_metadata: usage }]);
    expect(decodedRun([record]).usage).toEqual({
      input_tokens: 10,
      output_tokens: 3,
      cached_input_tokens: 4,
      cache_write_tokens: 5,
      reasoning_tokens: 2,
    });
  });

  it("keeps a sub-agent's words out of the text", () => {
    const run = decodedRun([chunk('a', 'Aside.', 'tools:1|agent:2'), chunk('b', 'Noon.')]);
    expect(run.text).toBe('Noon.');
    expect(run.dataOf('langgraph.subagent_message')).toMatchObject([{ text: 'Aside.' }]);
  });

  it('leaves the run open at an interrupt', () => {
    const interrupt = { __interrupt__: [{ id: 'q', value: 'Book it?' }] };
    const run = decodedRun([chunk('a', 'Noon.'), framed('updates', interrupt), framed('values', interrupt)]);
    expect(run.dataOf('input.requested')).toMatchObject([{ request_id: 'q', prompt: 'Book it?' }]);
    expect(run.ending).toBeUndefined();
  });

  it('fails on an error, and when the protocol stops before its ending', () => {
    const error = framed('error', { error: 'ValueError', message: 'No tide' });
    expect(decodedRun([chunk('a', 'No'), error])).toMatchObject({ text: 'No', error: { message: 'No tide' } });
    const running = event('lifecycle', { event: 'running' });
    expect(decodedRun([running]).error.code).toBe('stream_incomplete');
    expect(decodedRun([running, event('lifecycle', { event: 'failed', error: 'No tide' })]).error.message).toBe(
      'No tide',
    );
  });

  it('tells text from reasoning that has the same index', () => {
    const run = decodedRun([
      event('messages', { event: 'content-block-start', index: 0, content: { type: 'reasoning', reasoning: 'H' } }),
      event('messages', { event: 'content-block-delta', index: 0, delta: { type: 'text-delta', text: 'Noon.' } }),
      event('messages', { event: 'content-block-finish', index: 0, content: { type: 'reasoning', reasoning: 'Hm.' } }),
      event('messages', { event: 'message-finish' }),
    ]);
    expect(run).toMatchObject({ text: 'Noon.', reasoning: 'Hm.', ending: 'run.completed' });
  });

  it('leaves a native event that carries messages alone', () => {
    const native = { type: 'state.saved', data: { messages: [{ type: 'ai', content: 'Noon.' }] } };
    expect(decode([native], undefined, false)).toEqual([native]);
  });
});
