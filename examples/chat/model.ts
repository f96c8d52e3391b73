// This model follows a script, so that the example needs no vendor's key. Any model of the AI SDK can take its place.
import { generateId, simulateReadableStream } from 'ai';
import { MockLanguageModelV3 } from 'ai/test';

type Prompt = Parameters<MockLanguageModelV3['doStream']>[0]['prompt'];
type Stream = Awaited<ReturnType<MockLanguageModelV3['doStream']>>['stream'];
type Chunk = Stream extends ReadableStream<infer Part> ? Part : never;

interface Reply {
  text: string;
  call?: { toolName: string; input: object };
}

const WORD_MS = 80;
const NO_USAGE = {
  inputTokens: { total: 0, noCache: 0, cacheRead: 0, cacheWrite: 0 },
  outputTokens: { total: 0, text: 0, reasoning: 0 },
};

export const model = new MockLanguageModelV3({
  doStream: async ({ prompt }) => ({
    stream: simulateReadableStream({ chunks: chunksOf(replyTo(prompt)), chunkDelayInMs: WORD_MS }),
  }),
});

function replyTo(prompt: Prompt): Reply {
  // A user's message that follows a tool's result came while the agent was working.
  const sinceReply = prompt.slice(prompt.findLastIndex(({ role }) => role === 'assistant') + 1);
  const said = sinceReply
    .flatMap((message) => (message.role === 'user' ? message.content : []))
    .flatMap((part) => (part.type === 'text' ? part.text : []))
    .join(' ');
  const result = sinceReply
    .flatMap((message) => (message.role === 'tool' ? message.content : []))
    .findLast((part) => part.type === 'tool-result');

  if (/\bbook\b/i.test(said)) {
    return {
      text: 'I can book the morning train, if you agree.',
      call: { toolName: 'bookTicket', input: { to: 'Bergen', departure: '08:25' } },
    };
  }
  if (!result) {
    return {
      text:
        'The line from Oslo to Bergen climbs through pine forest, crosses a bare mountain plateau and comes down ' +
        'along the fjords. It takes most of a day, and few passengers read the book that they brought. ' +
        'Let me look up the departures.',
      call: { toolName: 'findTrains', input: { to: 'Bergen' } },
    };
  }
  if (result.output.type === 'execution-denied') return { text: 'All right, I have booked nothing.' };
  const noted = said ? `You added “${said}”, so I will keep that in mind. ` : '';
  if (result.toolName === 'bookTicket') {
    return { text: `${noted}You have seat 31 in coach 4, by the window. Be on the platform ten minutes early.` };
  }
  return { text: `${noted}Trains leave at 08:25, 12:03 and 16:25. The first has daylight all the way.` };
}

function chunksOf({ text, call }: Reply): Chunk[] {
  const id = generateId();
  const chunks: Chunk[] = [
    { type: 'text-start', id },
    ...text.split(/(?<= )/).map((delta): Chunk => ({ type: 'text-delta', id, delta })),
    { type: 'text-end', id },
  ];
  if (call) chunks.push({ type: 'tool-call', toolCallId: generateId(), ...call, input: JSON.stringify(call.input) });
  const finishReason = { unified: call ? 'tool-calls' : 'stop', raw: undefined } as const;
  return [...chunks, { type: 'finish', finishReason, usage: NO_USAGE }];
}
